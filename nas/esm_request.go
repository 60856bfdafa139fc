package nas

import "github.com/covey-epc/covey/eps"

// RequestType is why a device asks for a PDN connection (9.9.4.14).
type RequestType uint8

// The request types.
const (
	InitialRequest   RequestType = 1
	HandoverRequest  RequestType = 2
	EmergencyRequest RequestType = 4
)

// PDNConnectivityRequest asks for a PDN connection (8.3.20).
type PDNConnectivityRequest struct {
	ESMHeader
	RequestType         RequestType
	PDNType             eps.PDNType
	InformationTransfer bool // the APN or PCO will follow once ciphering is on
	APN                 eps.APN
	PCO                 []byte
	LowPriority         bool // from the device properties
	EPCO                []byte
}

func (*PDNConnectivityRequest) kind() kind {
	return kind{esm, 0xd0, Uplink, "PDN Connectivity Request"}
}

func (m *PDNConnectivityRequest) describe(c *coder) {
	c.octet("request type", bits(3, 1, (*uint8)(&m.RequestType)), bits(7, 5, (*uint8)(&m.PDNType)))
	c.half(0xd0, bit(1, &m.InformationTransfer))
	c.tlv(0x28, (*apnValue)(&m.APN))
	c.tlv(0x27, raw(&m.PCO))
	c.half(0xc0, bit(1, &m.LowPriority))
	c.tlve(0x7b, raw(&m.EPCO))
}

// PDNConnectivityReject refuses a PDN connection (8.3.19).
type PDNConnectivityReject struct {
	ESMHeader
	Cause   ESMCause
	PCO     []byte
	Backoff Timer3 // T3396
	EPCO    []byte
}

func (*PDNConnectivityReject) kind() kind {
	return kind{esm, 0xd1, Downlink, "PDN Connectivity Reject"}
}

func (m *PDNConnectivityReject) describe(c *coder) {
	c.v("ESM cause", 1, (*octetValue)(&m.Cause))
	c.tlv(0x27, raw(&m.PCO))
	c.tlv(0x37, (*presentOctet)(&m.Backoff))
	c.tlve(0x7b, raw(&m.EPCO))
}

// PDNDisconnectRequest asks to end a PDN connection (8.3.22).
type PDNDisconnectRequest struct {
	ESMHeader
	LinkedEBI eps.EBI
	PCO       []byte
	EPCO      []byte
}

func (*PDNDisconnectRequest) kind() kind { return kind{esm, 0xd2, Uplink, "PDN Disconnect Request"} }

func (m *PDNDisconnectRequest) describe(c *coder) {
	c.octet("linked EPS bearer identity", bits(4, 1, (*uint8)(&m.LinkedEBI)))
	c.tlv(0x27, raw(&m.PCO))
	c.tlve(0x7b, raw(&m.EPCO))
}

// PDNDisconnectReject refuses to end a PDN connection (8.3.21).
type PDNDisconnectReject struct {
	ESMHeader
	Cause ESMCause
	PCO   []byte
	EPCO  []byte
}

func (*PDNDisconnectReject) kind() kind { return kind{esm, 0xd3, Downlink, "PDN Disconnect Reject"} }

func (m *PDNDisconnectReject) describe(c *coder) {
	c.v("ESM cause", 1, (*octetValue)(&m.Cause))
	c.tlv(0x27, raw(&m.PCO))
	c.tlve(0x7b, raw(&m.EPCO))
}

// BearerResourceAllocationRequest asks for QoS for some traffic (8.3.8).
type BearerResourceAllocationRequest struct {
	ESMHeader
	LinkedEBI   eps.EBI
	TFT         []byte
	QoS         eps.QoS
	PCO         []byte
	LowPriority bool // from the device properties
	EPCO        []byte
}

func (*BearerResourceAllocationRequest) kind() kind {
	return kind{esm, 0xd4, Uplink, "Bearer Resource Allocation Request"}
}

func (m *BearerResourceAllocationRequest) describe(c *coder) {
	c.octet("linked EPS bearer identity", bits(4, 1, (*uint8)(&m.LinkedEBI)))
	c.lv("traffic flow aggregate", raw(&m.TFT))
	c.lv("EPS QoS", (*requiredQoS)(&m.QoS))
	c.tlv(0x27, raw(&m.PCO))
	c.half(0xc0, bit(1, &m.LowPriority))
	c.tlve(0x7b, raw(&m.EPCO))
}

// BearerResourceAllocationReject refuses the request (8.3.7).
type BearerResourceAllocationReject struct {
	ESMHeader
	Cause   ESMCause
	PCO     []byte
	Backoff Timer3 // T3396
	EPCO    []byte
}

func (*BearerResourceAllocationReject) kind() kind {
	return kind{esm, 0xd5, Downlink, "Bearer Resource Allocation Reject"}
}

func (m *BearerResourceAllocationReject) describe(c *coder) {
	c.v("ESM cause", 1, (*octetValue)(&m.Cause))
	c.tlv(0x27, raw(&m.PCO))
	c.tlv(0x37, (*presentOctet)(&m.Backoff))
	c.tlve(0x7b, raw(&m.EPCO))
}

// BearerResourceModificationRequest asks to change or release QoS for some traffic (8.3.10).
type BearerResourceModificationRequest struct {
	ESMHeader
	FilterEBI   eps.EBI // the bearer that has the packet filters
	TFT         []byte
	QoS         eps.QoS
	Cause       ESMCause
	PCO         []byte
	LowPriority bool // from the device properties
	EPCO        []byte
}

func (*BearerResourceModificationRequest) kind() kind {
	return kind{esm, 0xd6, Uplink, "Bearer Resource Modification Request"}
}

func (m *BearerResourceModificationRequest) describe(c *coder) {
	c.octet("EPS bearer identity for packet filter", bits(4, 1, (*uint8)(&m.FilterEBI)))
	c.lv("traffic flow aggregate", raw(&m.TFT))
	c.tlv(0x5b, (*qosValue)(&m.QoS))
	c.tv(0x58, 1, (*octetValue)(&m.Cause))
	c.tlv(0x27, raw(&m.PCO))
	c.half(0xc0, bit(1, &m.LowPriority))
	c.tlve(0x7b, raw(&m.EPCO))
}

// BearerResourceModificationReject refuses the request (8.3.9).
type BearerResourceModificationReject struct {
	ESMHeader
	Cause   ESMCause
	PCO     []byte
	Backoff Timer3 // T3396
	EPCO    []byte
}

func (*BearerResourceModificationReject) kind() kind {
	return kind{esm, 0xd7, Downlink, "Bearer Resource Modification Reject"}
}

func (m *BearerResourceModificationReject) describe(c *coder) {
	c.v("ESM cause", 1, (*octetValue)(&m.Cause))
	c.tlv(0x27, raw(&m.PCO))
	c.tlv(0x37, (*presentOctet)(&m.Backoff))
	c.tlve(0x7b, raw(&m.EPCO))
}
