package nas

import "github.com/covey-epc/covey/eps"

// PTI identifies a procedure that a device began. Zero is none, and 255 is
// reserved (TS 24.007 11.2.3.1a).
type PTI uint8

// ESMHeader starts every session management message (9.3.2, 9.4).
type ESMHeader struct {
	EBI eps.EBI
	PTI PTI
}

// Header returns h, and so gives access to the header of any ESMMessage.
func (h *ESMHeader) Header() *ESMHeader { return h }

// ESMMessage is a session management message. Its fields PCO and EPCO hold
// protocol configuration options and their extended form: see ParsePCO.
type ESMMessage interface {
	Message
	Header() *ESMHeader
}

// ESMInformationRequest asks for what a device would not send in the clear (8.3.13).
type ESMInformationRequest struct{ ESMHeader }

func (*ESMInformationRequest) kind() kind {
	return kind{esm, 0xd9, Downlink, "ESM Information Request"}
}

func (*ESMInformationRequest) describe(*coder) {}

// ESMInformationResponse completes a PDN Connectivity Request (8.3.14).
type ESMInformationResponse struct {
	ESMHeader
	APN  eps.APN
	PCO  []byte
	EPCO []byte
}

func (*ESMInformationResponse) kind() kind {
	return kind{esm, 0xda, Uplink, "ESM Information Response"}
}

func (m *ESMInformationResponse) describe(c *coder) {
	c.tlv(0x28, (*apnValue)(&m.APN))
	c.tlv(0x27, raw(&m.PCO))
	c.tlve(0x7b, raw(&m.EPCO))
}

// ESMDummy fills the container of an attach without a PDN connection (8.3.12A).
type ESMDummy struct{ ESMHeader }

func (*ESMDummy) kind() kind { return kind{esm, 0xdc, bothWays, "ESM Dummy Message"} }

func (*ESMDummy) describe(*coder) {}

// ESMStatus reports a faulty ESM message (8.3.15).
type ESMStatus struct {
	ESMHeader
	Cause ESMCause
}

func (*ESMStatus) kind() kind { return kind{esm, 0xe8, bothWays, "ESM Status"} }

func (m *ESMStatus) describe(c *coder) { c.v("ESM cause", 1, (*octetValue)(&m.Cause)) }

// ReleaseAssistance tells what a device expects after its uplink data (9.9.4.25).
type ReleaseAssistance uint8

// The expectations.
const (
	NoFurtherData      ReleaseAssistance = 1
	SingleDownlinkData ReleaseAssistance = 2
)

// ESMDataTransport carries user data over NAS (8.3.25).
type ESMDataTransport struct {
	ESMHeader
	Data    []byte
	Release ReleaseAssistance
}

func (*ESMDataTransport) kind() kind { return kind{esm, 0xeb, bothWays, "ESM Data Transport"} }

func (m *ESMDataTransport) describe(c *coder) {
	c.lve("user data container", raw(&m.Data))
	c.half(0xf0, bits(2, 1, (*uint8)(&m.Release)))
}
