package group

import (
	"fmt"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/conf"
)

// CodePoints are the private numbers under which the standard protocols carry
// envelopes. All nodes and devices of a deployment must agree on them.
// Diameter's are in diameter.Extensions.
type CodePoints struct {
	// Enterprise is the IANA enterprise number: the EAP vendor, the
	// GTP Private Extension's identifier, and the arc of the S1AP and X2AP private IE.
	Enterprise uint32 `yaml:"enterprise"`
	// NASIEI marks the envelope in an Attach or Authentication Request.
	NASIEI uint8 `yaml:"nas_iei"`
	// NASContainer is the container type of Generic NAS Transport.
	NASContainer uint8 `yaml:"nas_container"`
	// PrivateIE is the last arc of the private IE's global id.
	PrivateIE uint32 `yaml:"private_ie"`
	// EAPType is the Vendor-Type of the expanded EAP type.
	EAPType uint32 `yaml:"eap_type"`
}

// DefaultCodePoints uses the enterprise number that RFC 5612 reserves for
// documentation. An operator should set its own.
func DefaultCodePoints() CodePoints {
	return CodePoints{
		Enterprise: 32473, NASIEI: 0x70, NASContainer: 0x7f, PrivateIE: 1, EAPType: 1,
	}
}

// Validate names the first value that its carrier cannot hold.
func (c CodePoints) Validate() error {
	switch {
	case c.Enterprise == 0 || c.Enterprise > 0xffff:
		return conf.Errorf("enterprise", "must be 1 to 65535, to fit a GTP Private Extension")
	case c.NASIEI < 0x10 || c.NASIEI >= 0x78:
		return conf.Errorf("nas_iei", "must be 0x10 to 0x77, which a stock receiver skips as a TLV (TS 24.007 11.2.4)")
	case c.NASContainer < 3:
		return conf.Errorf("nas_container", "must be 3 to 255, as TS 24.301 9.9.3.42 assigns the rest")
	}
	return nil
}

// PrivateOID returns the global id of the S1AP and X2AP private IE, in dotted form.
func (c CodePoints) PrivateOID() string {
	return fmt.Sprintf("1.3.6.1.4.1.%d.%d", c.Enterprise, c.PrivateIE)
}

// Support is the value of the Support AVP: bit s for scheme s, from the least significant.
type Support uint32

// SupportBatching is bit 0: prefetch and the batched Update Location.
const SupportBatching Support = 1

// AnonymousGUTI is the identity in the Attach Request of a member that has no GUTI to use:
// the serving PLMN, with all other bits set. An MME must never assign it.
func AnonymousGUTI(serving eps.PLMN) eps.GUTI {
	return eps.GUTI{GUMMEI: eps.GUMMEI{PLMN: serving, Group: 0xffff, Code: 0xff}, MTMSI: 0xffffffff}
}
