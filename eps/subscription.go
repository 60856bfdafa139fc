package eps

import (
	"net/netip"
	"slices"
	"time"
)

// Subscription is what an HSS tells an MME about a subscriber (TS 29.272 7.3.2).
type Subscription struct {
	MSISDN MSISDN
	// Barred is operator determined barring of all packet services.
	Barred      bool
	Restriction AccessRestriction
	AMBR        BitRates
	// PeriodicTAU overrides the MME's T3412 unless it is zero.
	PeriodicTAU time.Duration
	// APNs has the default APN first.
	APNs []APNConfig
}

// Equal reports whether two subscriptions say the same.
func (s *Subscription) Equal(o *Subscription) bool {
	return s.MSISDN == o.MSISDN && s.Barred == o.Barred && s.Restriction == o.Restriction &&
		s.AMBR == o.AMBR && s.PeriodicTAU == o.PeriodicTAU && slices.Equal(s.APNs, o.APNs)
}

// AccessRestriction is a set of forbidden radio technologies (TS 29.272 7.3.31).
type AccessRestriction uint32

// The restrictions that concern an MME.
const (
	NoWBEUTRAN AccessRestriction = 1 << 4
	NoNBIoT    AccessRestriction = 1 << 6
)

// APNConfig is the subscription to one APN (TS 29.272 7.3.35).
type APNConfig struct {
	ContextID uint32   `json:"-"`
	Name      APN      `json:"name"`
	Type      PDNType  `json:"type"`
	QCI       QCI      `json:"qci"`
	ARP       ARP      `json:"arp"`
	AMBR      BitRates `json:"ambr"`
	// IPv4 and IPv6 are static addresses, where valid.
	IPv4 netip.Addr `json:"ipv4,omitzero"`
	IPv6 netip.Addr `json:"ipv6,omitzero"`
	// PGW, where valid, overrides the MME's choice of gateway.
	PGW netip.Addr `json:"pgw,omitzero"`
}
