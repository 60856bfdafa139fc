package nas

// ServiceRequest asks for the bearers of an idle device (8.2.25). It is its own
// security header: Security.ServiceRequest makes one, and Unprotect checks it.
type ServiceRequest struct {
	KSI      KSI
	Sequence uint8 // the low five bits of the COUNT
	ShortMAC uint16
}

func (*ServiceRequest) kind() kind { return kind{serviceRequest, 0, Uplink, "Service Request"} }

func (m *ServiceRequest) describe(c *coder) {
	c.octet("KSI and sequence number", bits(8, 6, (*uint8)(&m.KSI)), bits(5, 1, &m.Sequence))
	c.v("short MAC", 2, (*uint16Value)(&m.ShortMAC))
}

// ServiceType is what an Extended Service Request is for (9.9.3.27).
type ServiceType uint8

// The service types.
const (
	OriginatingCSFallback ServiceType = 0
	TerminatingCSFallback ServiceType = 1
	EmergencyCSFallback   ServiceType = 2
	PacketServices        ServiceType = 8
)

// ExtendedServiceRequest asks for CS fallback, or for bearers at low priority (8.2.15).
type ExtendedServiceRequest struct {
	Type         ServiceType
	KSI          KSI
	Identity     Identity // a TMSI
	BearerStatus BearerStatus
	LowPriority  bool // from the device properties
}

func (*ExtendedServiceRequest) kind() kind {
	return kind{emm, 0x4c, Uplink, "Extended Service Request"}
}

func (m *ExtendedServiceRequest) describe(c *coder) {
	c.octet("service type", bits(4, 1, (*uint8)(&m.Type)), bits(8, 5, (*uint8)(&m.KSI)))
	c.lv("M-TMSI", (*requiredIdentity)(&m.Identity))
	c.tlv(0x57, &m.BearerStatus)
	c.half(0xd0, bit(1, &m.LowPriority))
}

// ControlPlaneServiceRequest opens a connection for data over NAS (8.2.33).
// With either container, protect it as PartiallyCiphered.
type ControlPlaneServiceRequest struct {
	Terminating  bool // it answers paging
	Active       bool // set up radio bearers too
	KSI          KSI
	ESM          []byte
	SMS          []byte
	BearerStatus BearerStatus
	LowPriority  bool // from the device properties
}

func (*ControlPlaneServiceRequest) kind() kind {
	return kind{emm, 0x4d, Uplink, "Control Plane Service Request"}
}

func (m *ControlPlaneServiceRequest) describe(c *coder) {
	c.octet("control plane service type", bit(1, &m.Terminating), bit(4, &m.Active), bits(8, 5, (*uint8)(&m.KSI)))
	c.tlve(0x78, raw(&m.ESM))
	c.tlv(0x67, raw(&m.SMS))
	c.tlv(0x57, &m.BearerStatus)
	c.half(0xd0, bit(1, &m.LowPriority))
}

// ServiceAccept accepts a Control Plane Service Request (8.2.34).
type ServiceAccept struct {
	BearerStatus BearerStatus
	T3448        Timer // back-off for data over NAS
}

func (*ServiceAccept) kind() kind { return kind{emm, 0x4f, Downlink, "Service Accept"} }

func (m *ServiceAccept) describe(c *coder) {
	c.tlv(0x57, &m.BearerStatus)
	c.tlv(0x6b, (*presentOctet)(&m.T3448))
}

// ServiceReject refuses any of the service requests (8.2.24).
type ServiceReject struct {
	Cause EMMCause
	T3346 Timer // back-off, with EMMCongestion
	T3448 Timer // back-off for data over NAS
}

func (*ServiceReject) kind() kind { return kind{emm, 0x4e, Downlink, "Service Reject"} }

func (m *ServiceReject) describe(c *coder) {
	c.v("EMM cause", 1, (*octetValue)(&m.Cause))
	c.skip(0x5b, 1) // T3442
	c.tlv(0x5f, (*presentOctet)(&m.T3346))
	c.tlv(0x6b, (*presentOctet)(&m.T3448))
}
