package session

import (
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/upf"
)

// APN is a data network, and the dedicated bearers that its IP sessions get or may ask for.
type APN struct {
	*upf.Network
	Rules []Rule
}

// A policy is an APN with its pools, which it may share with others.
type policy struct {
	APN
	pools [2]*pool
}

// noPolicy is that of a stored session whose APN is no longer served.
var noPolicy = &policy{APN: APN{Network: new(upf.Network)}}

// policyFor returns nil if the APN is not served.
func (t *Table) policyFor(apn eps.APN) (found *policy) {
	for _, p := range t.policies {
		if p.Name == "" {
			found = p
		} else if p.Name.Equal(apn) {
			return p
		}
	}
	return found
}

// served returns as much of a PDN type as the APN has, or zero (TS 23.401 5.3.1.1).
func (p *policy) served(asked eps.PDNType) (served eps.PDNType) {
	if asked == eps.NonIP && p.NonIPServer.IsValid() {
		return asked
	}
	if asked.HasIPv4() && p.pools[upf.V4] != nil {
		served |= eps.IPv4
	}
	if asked.HasIPv6() && p.pools[upf.V6] != nil {
		served |= eps.IPv6
	}
	return served
}

// APNServes reports whether the session's APN has the whole of a PDN type.
func (s *Session) APNServes(typ eps.PDNType) bool { return s.policy.served(typ) == typ }
