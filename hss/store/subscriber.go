package store

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
)

// Limits on a subscriber.
const (
	MaxName = 255 // octets in the name of a subscriber or a group
	MaxAPNs = 16
)

// Subscriber is what an operator provisions.
type Subscriber struct {
	IMSI        eps.IMSI
	Name        string // free text
	Credentials aka.Credentials
	AMF         aka.AMF
	SQN         aka.SQN // the next to use
	Group       string  // empty for none
	// Suspended keeps a member from group authentication and prefetch. It
	// keeps its slot and the group key, and can attach in the standard way.
	Suspended    bool
	Subscription eps.Subscription

	// Stated matters only to Import and Add, for which a zero field means
	// "not mentioned" unless it is in this set. Stores return it empty.
	Stated Fields
}

// Fields is a set of a subscriber's optional fields.
type Fields uint16

// The fields that a file may leave out.
const (
	FieldName Fields = 1 << iota
	FieldAMF
	FieldGroup
	FieldSuspended
	FieldMSISDN
	FieldBarred
	FieldRestriction
	FieldAMBR
	FieldPeriodicTAU
	FieldAPNs
)

// Record is a subscriber with what the network has learnt of it.
type Record struct {
	Subscriber
	GroupID   GroupID // zero for none
	Slot      Slot    // the lowest that was free when it joined
	Enrolment Enrolment
	Location  Location
}

// Node is an MME.
type Node struct {
	Host, Realm string
	Via         string // the peer that spoke for it: itself, or an agent
}

// Location is where a subscriber is registered. The zero value is nowhere.
type Location struct {
	MME    Node
	Purged bool // the MME has dropped the subscriber (TS 29.272 5.2.1.3)
}

// Active reports whether an MME holds the subscriber's data.
func (l Location) Active() bool { return l.MME.Host != "" && !l.Purged }

const defaultRate eps.BitRate = 1e9

var defaultAPNs = []eps.APNConfig{{
	ContextID: 1, Name: "internet", Type: eps.IPv4v6, QCI: 9, ARP: eps.ARP{Priority: 8},
	AMBR: eps.BitRates{Uplink: defaultRate, Downlink: defaultRate},
}}

// DefaultSubscription is for a subscriber of whom nothing else is said: the
// APN "internet", IPv4v6, QCI 9, 1 Gbit/s.
func DefaultSubscription() eps.Subscription {
	return eps.Subscription{AMBR: defaultAPNs[0].AMBR, APNs: slices.Clone(defaultAPNs)}
}

// Merge returns what importing in makes of old, which is nil for a new
// subscriber. Credentials are replaced, the higher SQN wins, and fields that
// in does not mention keep their old or default values.
//
// If in states its APNs, they replace the old ones. If not, each that it has
// amends the old APN of its name; failing that, the first amends the default
// APN and the others are added. Zero parts of an APN are never mentioned.
//
// The result may share its APNs with old and with other results.
func Merge(old *Subscriber, in Subscriber) Subscriber {
	s := Subscriber{AMF: aka.SeparationBit, Subscription: eps.Subscription{AMBR: defaultAPNs[0].AMBR, APNs: defaultAPNs}}
	if old != nil {
		s = *old
	}
	s.IMSI, s.Credentials, s.SQN, s.Stated = in.IMSI, in.Credentials, max(s.SQN, in.SQN), 0
	stated := func(f Fields) bool { return in.Stated&f != 0 }
	amend(&s.Name, in.Name, stated(FieldName))
	amend(&s.AMF, in.AMF, stated(FieldAMF))
	amend(&s.Group, in.Group, stated(FieldGroup))
	amend(&s.Suspended, in.Suspended, stated(FieldSuspended))
	to, from := &s.Subscription, &in.Subscription
	amend(&to.MSISDN, from.MSISDN, stated(FieldMSISDN))
	amend(&to.Barred, from.Barred, stated(FieldBarred))
	amend(&to.Restriction, from.Restriction, stated(FieldRestriction))
	amend(&to.AMBR, from.AMBR, stated(FieldAMBR))
	amend(&to.PeriodicTAU, from.PeriodicTAU, stated(FieldPeriodicTAU))
	switch {
	case stated(FieldAPNs):
		to.APNs = Complete(from.APNs, to.APNs)
	case len(from.APNs) > 0:
		to.APNs = Complete(amendAPNs(to.APNs, from.APNs), to.APNs)
	}
	s.Suspended = s.Suspended && s.Group != ""
	return s
}

func amend[T comparable](to *T, from T, stated bool) {
	var zero T
	if stated || from != zero {
		*to = from
	}
}

func amendAPN(to *eps.APNConfig, from eps.APNConfig) {
	amend(&to.Name, from.Name, false)
	amend(&to.Type, from.Type, false)
	amend(&to.QCI, from.QCI, false)
	amend(&to.ARP, from.ARP, false)
	amend(&to.AMBR, from.AMBR, false)
	amend(&to.IPv4, from.IPv4, false)
	amend(&to.IPv6, from.IPv6, false)
	amend(&to.PGW, from.PGW, false)
}

func amendAPNs(old, in []eps.APNConfig) []eps.APNConfig {
	apns := slices.Clone(old)
	for i, from := range in {
		at := indexAPN(apns, from.Name)
		if at < 0 && i == 0 && len(apns) > 0 {
			at = 0
		}
		if at < 0 {
			at, apns = len(apns), append(apns, eps.APNConfig{})
		}
		amendAPN(&apns[at], from)
		if i == 0 { // the first is the default
			first := apns[at]
			apns = slices.Insert(slices.Delete(apns, at, at+1), 0, first)
		}
	}
	return apns
}

func indexAPN(apns []eps.APNConfig, name eps.APN) int {
	return slices.IndexFunc(apns, func(a eps.APNConfig) bool { return a.Name.Equal(name) })
}

// Complete returns a copy of apns with defaults for their zero parts, and with
// context identifiers: that of the APN of the same name in old, or a free one.
func Complete(apns, old []eps.APNConfig) []eps.APNConfig {
	done := make([]eps.APNConfig, len(apns))
	for i, from := range apns {
		done[i] = defaultAPNs[0]
		amendAPN(&done[i], from)
		done[i].ContextID = 0
		if at := indexAPN(old, done[i].Name); at >= 0 {
			done[i].ContextID = old[at].ContextID
		}
	}
	var id uint32
	taken := func(a eps.APNConfig) bool { return a.ContextID == id }
	for i := range done {
		for done[i].ContextID == 0 {
			if id++; !slices.ContainsFunc(done, taken) {
				done[i].ContextID = id
			}
		}
	}
	return done
}

// Edited returns what an edit function of [Store.Update] makes of old.
func Edited(old Subscriber, edit func(*Subscriber) error) (Subscriber, error) {
	s := old
	s.Subscription.APNs = slices.Clone(old.Subscription.APNs)
	if err := edit(&s); err != nil {
		return s, err
	}
	s.IMSI, s.SQN, s.Stated = old.IMSI, max(s.SQN, old.SQN), 0
	s.Suspended = s.Suspended && s.Group != ""
	s.Subscription.APNs = Complete(s.Subscription.APNs, old.Subscription.APNs)
	return s, s.Validate()
}

// Equal reports whether two subscribers are provisioned alike.
func (s *Subscriber) Equal(o *Subscriber) bool {
	return s.IMSI == o.IMSI && s.Name == o.Name && s.Credentials == o.Credentials && s.AMF == o.AMF &&
		s.SQN == o.SQN && s.Group == o.Group && s.Suspended == o.Suspended &&
		SameSubscription(&s.Subscription, &o.Subscription)
}

// SameSubscription reports whether two subscriptions say the same.
func SameSubscription(a, b *eps.Subscription) bool {
	return a.MSISDN == b.MSISDN && a.Barred == b.Barred && a.Restriction == b.Restriction &&
		a.AMBR == b.AMBR && a.PeriodicTAU == b.PeriodicTAU && slices.Equal(a.APNs, b.APNs)
}

// Validate reports, as an ErrInvalid, why the result of [Merge] cannot be stored.
func (s *Subscriber) Validate() error {
	if err := s.validate(); err != nil {
		return fmt.Errorf("subscriber %v is %w: %w", s.IMSI, ErrInvalid, err)
	}
	return nil
}

func (s *Subscriber) validate() error {
	var digits [16]byte
	if imsi, err := eps.ParseIMSI(s.IMSI.AppendDigits(digits[:0])); err != nil || imsi != s.IMSI {
		return errors.New("it has no IMSI")
	}
	sub := &s.Subscription
	switch {
	case s.Credentials.Algorithm > aka.XOR:
		return errors.New("its algorithm is unknown")
	case s.SQN > aka.MaxSQN:
		return errors.New("an SQN has at most 48 bits")
	case !validName(s.Name) || !validName(s.Group):
		return errName
	case len(sub.MSISDN) > 15 || strings.Trim(string(sub.MSISDN), "0123456789") != "":
		return errors.New("an MSISDN is at most 15 digits")
	case sub.PeriodicTAU < 0 || sub.PeriodicTAU >= time.Second<<32:
		return errors.New("its periodic update timer is out of range")
	case len(sub.APNs) > MaxAPNs:
		return fmt.Errorf("it has %d APNs, and the limit is %d", len(sub.APNs), MaxAPNs)
	}
	for i, apn := range sub.APNs {
		if indexAPN(sub.APNs[:i], apn.Name) >= 0 {
			return fmt.Errorf("it has APN %q twice", apn.Name)
		}
		if err := validateAPN(apn); err != nil {
			return err
		}
	}
	return nil
}

func validateAPN(a eps.APNConfig) error {
	switch {
	case !a.Type.HasIPv4() && !a.Type.HasIPv6() && a.Type != eps.NonIP:
		return fmt.Errorf("APN %q: %v is unknown", a.Name, a.Type)
	case a.ARP.Priority < 1 || a.ARP.Priority > 15:
		return fmt.Errorf("APN %q: a priority is 1 to 15, not %d", a.Name, a.ARP.Priority)
	case a.IPv4.IsValid() && !a.IPv4.Is4(), a.IPv6.Is4(), a.IPv6.Zone() != "", a.PGW.Zone() != "":
		return fmt.Errorf("APN %q: an address is of the wrong kind", a.Name)
	}
	return a.Name.Validate()
}

var errName = fmt.Errorf("a name is UTF-8 text of at most %d octets, with no NUL", MaxName)

func validName(s string) bool {
	return len(s) <= MaxName && utf8.ValidString(s) && strings.IndexByte(s, 0) < 0
}
