package nas

import "time"

// EMMStatus reports a faulty EMM message (8.2.14).
type EMMStatus struct {
	Cause EMMCause
}

func (*EMMStatus) kind() kind { return kind{emm, 0x60, bothWays, "EMM Status"} }

func (m *EMMStatus) describe(c *coder) { c.v("EMM cause", 1, (*octetValue)(&m.Cause)) }

// EMMInformation gives the network's name and the time (8.2.13).
type EMMInformation struct {
	FullName       string
	ShortName      string
	TimeZone       TimeZone
	Time           time.Time // to the second, with its location's offset
	DaylightSaving DaylightSaving
}

func (*EMMInformation) kind() kind { return kind{emm, 0x61, Downlink, "EMM Information"} }

func (m *EMMInformation) describe(c *coder) {
	c.tlv(0x43, (*nameValue)(&m.FullName))
	c.tlv(0x45, (*nameValue)(&m.ShortName))
	c.tv(0x46, 1, (*presentOctet)(&m.TimeZone))
	c.tv(0x47, 7, (*timeValue)(&m.Time))
	c.tlv(0x49, (*presentOctet)(&m.DaylightSaving))
}

// DownlinkNASTransport carries an SMS message to a device (8.2.12).
type DownlinkNASTransport struct {
	SMS []byte
}

func (*DownlinkNASTransport) kind() kind { return kind{emm, 0x62, Downlink, "Downlink NAS Transport"} }

func (m *DownlinkNASTransport) describe(c *coder) { c.lv("NAS message container", raw(&m.SMS)) }

// UplinkNASTransport carries an SMS message from a device (8.2.30).
type UplinkNASTransport struct {
	SMS []byte
}

func (*UplinkNASTransport) kind() kind { return kind{emm, 0x63, Uplink, "Uplink NAS Transport"} }

func (m *UplinkNASTransport) describe(c *coder) { c.lv("NAS message container", raw(&m.SMS)) }

// ContainerType is the application of a generic transport (9.9.3.42).
type ContainerType uint8

// The container types.
const (
	ContainerLPP              ContainerType = 1
	ContainerLocationServices ContainerType = 2
	ContainerEnvelope         ContainerType = 0x7f // private: group authentication
)

// DownlinkGenericNASTransport carries an application's message to a device (8.2.31).
type DownlinkGenericNASTransport struct {
	Type       ContainerType
	Container  []byte
	Additional []byte
}

func (*DownlinkGenericNASTransport) kind() kind {
	return kind{emm, 0x68, Downlink, "Downlink Generic NAS Transport"}
}

func (m *DownlinkGenericNASTransport) describe(c *coder) {
	c.v("generic message container type", 1, (*octetValue)(&m.Type))
	c.lve("generic message container", raw(&m.Container))
	c.tlv(0x65, raw(&m.Additional))
}

// UplinkGenericNASTransport carries an application's message from a device (8.2.32).
type UplinkGenericNASTransport struct {
	Type       ContainerType
	Container  []byte
	Additional []byte
}

func (*UplinkGenericNASTransport) kind() kind {
	return kind{emm, 0x69, Uplink, "Uplink Generic NAS Transport"}
}

func (m *UplinkGenericNASTransport) describe(c *coder) {
	c.v("generic message container type", 1, (*octetValue)(&m.Type))
	c.lve("generic message container", raw(&m.Container))
	c.tlv(0x65, raw(&m.Additional))
}
