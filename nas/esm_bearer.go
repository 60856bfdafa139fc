package nas

import "github.com/covey-epc/covey/eps"

// ActivateDefaultBearerRequest opens a PDN connection (8.3.6).
type ActivateDefaultBearerRequest struct {
	ESMHeader
	QoS              eps.QoS
	APN              eps.APN
	Address          eps.PDNAddress // of IPv6, only the interface identifier is sent
	AMBR             eps.BitRates
	Cause            ESMCause // why the PDN type is not the one asked for
	PCO              []byte
	ControlPlaneOnly bool
	EPCO             []byte
}

func (*ActivateDefaultBearerRequest) kind() kind {
	return kind{esm, 0xc1, Downlink, "Activate Default EPS Bearer Context Request"}
}

func (m *ActivateDefaultBearerRequest) describe(c *coder) {
	c.lv("EPS QoS", (*requiredQoS)(&m.QoS))
	c.lv("access point name", (*apnValue)(&m.APN))
	c.lv("PDN address", (*addressValue)(&m.Address))
	c.skip(0x32, 1) // negotiated LLC SAPI
	c.tlv(0x5e, (*ambrValue)(&m.AMBR))
	c.tv(0x58, 1, (*octetValue)(&m.Cause))
	c.tlv(0x27, raw(&m.PCO))
	c.half(0x90, bit(1, &m.ControlPlaneOnly))
	c.tlve(0x7b, raw(&m.EPCO))
}

// ActivateDefaultBearerAccept accepts the request (8.3.4).
type ActivateDefaultBearerAccept struct {
	ESMHeader
	PCO  []byte
	EPCO []byte
}

func (*ActivateDefaultBearerAccept) kind() kind {
	return kind{esm, 0xc2, Uplink, "Activate Default EPS Bearer Context Accept"}
}

func (m *ActivateDefaultBearerAccept) describe(c *coder) {
	c.tlv(0x27, raw(&m.PCO))
	c.tlve(0x7b, raw(&m.EPCO))
}

// ActivateDefaultBearerReject refuses the request (8.3.5).
type ActivateDefaultBearerReject struct {
	ESMHeader
	Cause ESMCause
	PCO   []byte
	EPCO  []byte
}

func (*ActivateDefaultBearerReject) kind() kind {
	return kind{esm, 0xc3, Uplink, "Activate Default EPS Bearer Context Reject"}
}

func (m *ActivateDefaultBearerReject) describe(c *coder) {
	c.v("ESM cause", 1, (*octetValue)(&m.Cause))
	c.tlv(0x27, raw(&m.PCO))
	c.tlve(0x7b, raw(&m.EPCO))
}

// ActivateDedicatedBearerRequest adds a bearer to a PDN connection (8.3.3).
type ActivateDedicatedBearerRequest struct {
	ESMHeader
	LinkedEBI eps.EBI
	QoS       eps.QoS
	TFT       []byte
	PCO       []byte
	EPCO      []byte
}

func (*ActivateDedicatedBearerRequest) kind() kind {
	return kind{esm, 0xc5, Downlink, "Activate Dedicated EPS Bearer Context Request"}
}

func (m *ActivateDedicatedBearerRequest) describe(c *coder) {
	c.octet("linked EPS bearer identity", bits(4, 1, (*uint8)(&m.LinkedEBI)))
	c.lv("EPS QoS", (*requiredQoS)(&m.QoS))
	c.lv("TFT", raw(&m.TFT))
	c.skip(0x32, 1) // negotiated LLC SAPI
	c.tlv(0x27, raw(&m.PCO))
	c.tlve(0x7b, raw(&m.EPCO))
}

// ActivateDedicatedBearerAccept accepts the request (8.3.1).
type ActivateDedicatedBearerAccept struct {
	ESMHeader
	PCO  []byte
	EPCO []byte
}

func (*ActivateDedicatedBearerAccept) kind() kind {
	return kind{esm, 0xc6, Uplink, "Activate Dedicated EPS Bearer Context Accept"}
}

func (m *ActivateDedicatedBearerAccept) describe(c *coder) {
	c.tlv(0x27, raw(&m.PCO))
	c.tlve(0x7b, raw(&m.EPCO))
}

// ActivateDedicatedBearerReject refuses the request (8.3.2).
type ActivateDedicatedBearerReject struct {
	ESMHeader
	Cause ESMCause
	PCO   []byte
	EPCO  []byte
}

func (*ActivateDedicatedBearerReject) kind() kind {
	return kind{esm, 0xc7, Uplink, "Activate Dedicated EPS Bearer Context Reject"}
}

func (m *ActivateDedicatedBearerReject) describe(c *coder) {
	c.v("ESM cause", 1, (*octetValue)(&m.Cause))
	c.tlv(0x27, raw(&m.PCO))
	c.tlve(0x7b, raw(&m.EPCO))
}

// ModifyBearerRequest changes a bearer (8.3.18).
type ModifyBearerRequest struct {
	ESMHeader
	QoS  eps.QoS
	TFT  []byte
	AMBR eps.BitRates
	PCO  []byte
	EPCO []byte
}

func (*ModifyBearerRequest) kind() kind {
	return kind{esm, 0xc9, Downlink, "Modify EPS Bearer Context Request"}
}

func (m *ModifyBearerRequest) describe(c *coder) {
	c.tlv(0x5b, (*qosValue)(&m.QoS))
	c.tlv(0x36, raw(&m.TFT))
	c.skip(0x32, 1) // negotiated LLC SAPI
	c.tlv(0x5e, (*ambrValue)(&m.AMBR))
	c.tlv(0x27, raw(&m.PCO))
	c.tlve(0x7b, raw(&m.EPCO))
}

// ModifyBearerAccept accepts the request (8.3.16).
type ModifyBearerAccept struct {
	ESMHeader
	PCO  []byte
	EPCO []byte
}

func (*ModifyBearerAccept) kind() kind {
	return kind{esm, 0xca, Uplink, "Modify EPS Bearer Context Accept"}
}

func (m *ModifyBearerAccept) describe(c *coder) {
	c.tlv(0x27, raw(&m.PCO))
	c.tlve(0x7b, raw(&m.EPCO))
}

// ModifyBearerReject refuses the request (8.3.17).
type ModifyBearerReject struct {
	ESMHeader
	Cause ESMCause
	PCO   []byte
	EPCO  []byte
}

func (*ModifyBearerReject) kind() kind {
	return kind{esm, 0xcb, Uplink, "Modify EPS Bearer Context Reject"}
}

func (m *ModifyBearerReject) describe(c *coder) {
	c.v("ESM cause", 1, (*octetValue)(&m.Cause))
	c.tlv(0x27, raw(&m.PCO))
	c.tlve(0x7b, raw(&m.EPCO))
}

// DeactivateBearerRequest ends a bearer, and with a default bearer its PDN connection (8.3.12).
type DeactivateBearerRequest struct {
	ESMHeader
	Cause   ESMCause
	PCO     []byte
	Backoff Timer3 // T3396
	EPCO    []byte
}

func (*DeactivateBearerRequest) kind() kind {
	return kind{esm, 0xcd, Downlink, "Deactivate EPS Bearer Context Request"}
}

func (m *DeactivateBearerRequest) describe(c *coder) {
	c.v("ESM cause", 1, (*octetValue)(&m.Cause))
	c.tlv(0x27, raw(&m.PCO))
	c.tlv(0x37, (*presentOctet)(&m.Backoff))
	c.tlve(0x7b, raw(&m.EPCO))
}

// DeactivateBearerAccept confirms the end of a bearer (8.3.11).
type DeactivateBearerAccept struct {
	ESMHeader
	PCO  []byte
	EPCO []byte
}

func (*DeactivateBearerAccept) kind() kind {
	return kind{esm, 0xce, Uplink, "Deactivate EPS Bearer Context Accept"}
}

func (m *DeactivateBearerAccept) describe(c *coder) {
	c.tlv(0x27, raw(&m.PCO))
	c.tlve(0x7b, raw(&m.EPCO))
}
