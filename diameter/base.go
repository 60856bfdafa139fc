package diameter

import (
	"net/netip"
	"slices"
)

// The commands that peers exchange about their link (RFC 6733 5).
const (
	capabilitiesExchange Command = 257
	deviceWatchdog       Command = 280
	disconnectPeer       Command = 282
)

// Name returns the abbreviation of a message of the base protocol, such as
// "CER", and "" for any other.
func (m *Message) Name() string {
	if stem, ok := baseNames[m.Command]; ok {
		return m.Abbreviate(stem)
	}
	return ""
}

var baseNames = map[Command]string{capabilitiesExchange: "CE", deviceWatchdog: "DW", disconnectPeer: "DP"}

// Abbreviate ends stem with the R of a request or the A of an answer.
func (m *Message) Abbreviate(stem string) string {
	if m.IsRequest() {
		return stem + "R"
	}
	return stem + "A"
}

const maxCapabilities = 256 // of each kind

// capabilities is the body of CER and CEA (RFC 6733 5.3).
type capabilities struct {
	addresses  []netip.Addr
	product    string
	state      uint32
	vendors    []Vendor
	auth, acct []Application
	specific   []Application
}

func (m *capabilities) Describe(c *Codec) {
	Repeat(c, avpHostIPAddress, &m.addresses, maxCapabilities, func(ip *netip.Addr) { IP(c, avpHostIPAddress, ip) })
	Constant(c, avpVendorID, uint32(IETF))
	String(c, avpProductName.Optional(), &m.product)
	Uint32(c, avpOriginStateID.Optional(), &m.state)
	Repeat(c, avpSupportedVendorID, &m.vendors, maxCapabilities, func(v *Vendor) { Uint32(c, avpSupportedVendorID, v) })
	Repeat(c, avpAuthApplicationID, &m.auth, maxCapabilities, func(a *Application) { Uint32(c, avpAuthApplicationID, a) })
	Repeat(c, avpAcctApplicationID, &m.acct, maxCapabilities, func(a *Application) { Uint32(c, avpAcctApplicationID, a) })
	Repeat(c, avpVendorApplication, &m.specific, maxCapabilities, func(a *Application) {
		c.Group(avpVendorApplication, func() {
			Constant(c, avpVendorID, uint32(ThreeGPP))
			Uint32(c, avpAuthApplicationID.Optional(), a)
		})
	})
}

func (m *capabilities) isRelay() bool {
	return slices.Contains(m.auth, Relay) || slices.Contains(m.acct, Relay)
}

func (m *capabilities) supports(a Application) bool {
	return slices.Contains(m.specific, a) || slices.Contains(m.auth, a) || m.isRelay()
}

// disconnectCause is the body of DPR (RFC 6733 5.4).
type disconnectCause uint32

const rebooting disconnectCause = 0

func (m *disconnectCause) Describe(c *Codec) { Uint32(c, avpDisconnectCause, m) }
