package sqlite

import (
	"encoding/json"
	"fmt"
	"hash/maphash"
	"iter"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/covey-epc/covey/eps"
)

// A subscription is kept in two parts: a profile, which a whole fleet shares,
// and the few things that are personal.

// profileSet keeps one copy of each profile.
type profileSet map[uint64][]*eps.Subscription

var profileSeed = maphash.MakeSeed()

// split takes a subscription apart.
func (set profileSet) split(s eps.Subscription) (profile *eps.Subscription, personal string) {
	personal, s.MSISDN = string(s.MSISDN), ""
	hash := uint64(s.AMBR.Uplink)*31 + uint64(s.AMBR.Downlink) + uint64(s.PeriodicTAU)
	var room [2]eps.APNConfig
	apns := append(room[:0], s.APNs...)
	for i := range apns {
		for _, addr := range [...]*netip.Addr{&apns[i].IPv4, &apns[i].IPv6} {
			if addr.IsValid() {
				personal += " " + strconv.Itoa(i) + "=" + addr.String()
				*addr = netip.Addr{}
			}
		}
		hash = hash*31 + maphash.Comparable(profileSeed, apns[i])
	}
	bare := s
	bare.APNs = apns
	for _, known := range set[hash] {
		if known.Equal(&bare) {
			return known, personal
		}
	}
	profile = new(s)
	profile.APNs = slices.Clone(apns)
	set[hash] = append(set[hash], profile)
	return profile, personal
}

// join is the inverse of split.
func join(profile *eps.Subscription, personal string) eps.Subscription {
	s := *profile
	msisdn, _, static := strings.Cut(personal, " ")
	s.MSISDN = eps.MSISDN(msisdn)
	if !static {
		return s
	}
	s.APNs = slices.Clone(s.APNs)
	for i, addr := range staticAddresses(personal) {
		if i < len(s.APNs) {
			s.APNs[i] = withAddress(s.APNs[i], addr)
		}
	}
	return s
}

// staticAddresses yields each with the index of its APN. It skips what is
// damaged, which Check reports.
func staticAddresses(personal string) iter.Seq2[int, netip.Addr] {
	return func(yield func(int, netip.Addr) bool) {
		_, addresses, _ := strings.Cut(personal, " ")
		for field := range strings.FieldsSeq(addresses) {
			index, text, _ := strings.Cut(field, "=")
			i, err := strconv.Atoi(index)
			addr, _ := netip.ParseAddr(text)
			if err == nil && i >= 0 && !yield(i, addr) {
				return
			}
		}
	}
}

type storedProfile struct {
	Barred      bool                  `json:"barred"`
	Restriction eps.AccessRestriction `json:"restriction"`
	AMBR        eps.BitRates          `json:"ambr"`
	PeriodicTAU time.Duration         `json:"periodic_tau_ns"`
	APNs        []storedAPN           `json:"apns"`
}

type storedAPN struct {
	ID uint32 `json:"id"`
	eps.APNConfig
}

func saveProfile(c *conn, s *eps.Subscription) (id int64, err error) {
	p := storedProfile{s.Barred, s.Restriction, s.AMBR, s.PeriodicTAU, nil}
	for _, apn := range s.APNs {
		p.APNs = append(p.APNs, storedAPN{apn.ContextID, apn})
	}
	body, err := json.Marshal(p)
	if err != nil {
		return 0, err
	}
	err = c.row("INSERT INTO profiles (body) VALUES (?) ON CONFLICT DO UPDATE SET body = body RETURNING id",
		string(body)).Scan(&id)
	return id, err
}

func loadProfile(c *conn, id int64) (*eps.Subscription, error) {
	var (
		body []byte
		p    storedProfile
	)
	err := c.row("SELECT body FROM profiles WHERE id = ?", id).Scan(&body)
	if err == nil {
		err = json.Unmarshal(body, &p)
	}
	if err != nil {
		return nil, fmt.Errorf("profile %d: %w", id, err)
	}
	s := &eps.Subscription{Barred: p.Barred, Restriction: p.Restriction, AMBR: p.AMBR, PeriodicTAU: p.PeriodicTAU}
	for _, apn := range p.APNs {
		apn.ContextID = apn.ID
		s.APNs = append(s.APNs, apn.APNConfig)
	}
	s.APNs = slices.Clip(s.APNs)
	return s, nil
}
