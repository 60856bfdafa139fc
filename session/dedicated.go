package session

import (
	"cmp"
	"errors"
	"slices"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/upf/tft"
)

// ErrNoFilterLeft means that an update would leave a bearer no filter, so it is to be deleted.
var ErrNoFilterLeft = errors.New("session: the bearer would have no filter")

var errNoRule = refusal(NotGranted, "no rule in the APN's bearers has room for it")

// takesBearers reports whether the session can have dedicated ones.
func (s *Session) takesBearers() bool { return s.Type != eps.NonIP && !s.controlPlaneOnly }

// ApplyRules calls create, which calls AddBearer, for each rule whose bearer the session
// lacks. It does so once for a session, and again only after the rules have changed.
func (t *Table) ApplyRules(s *Session, create func(Rule)) {
	if !s.rulesDue {
		return
	}
	s.rulesDue = false
	t.save(s.Device)
	for _, rule := range s.policy.Rules {
		has := func(b *Bearer) bool { return b.Session == s && rule.made(b) }
		if !rule.OnRequest && !slices.ContainsFunc(s.Device.bearers, has) {
			create(rule)
		}
	}
}

// AddBearer begins a dedicated bearer, which is stored and used once it is activated.
// With no ARP it has that of the default bearer. Its filters get identities and precedences.
func (t *Table) AddBearer(s *Session, qos eps.QoS, filters []tft.Filter) (*Bearer, error) {
	if !s.takesBearers() {
		return nil, refusal(NoDedicatedBearer, "the session is Non-IP, or uses only the control plane")
	}
	if len(s.Device.bearers) >= MaxBearers {
		return nil, refusal(NoResources, "the device's limit of bearers is reached")
	}
	qos.ARP = cmp.Or(qos.ARP, s.Default.QoS.ARP)
	filters = slices.Clone(filters)
	identify(filters, nil)
	s.rank(filters, nil, nil)
	b := &Bearer{Session: s, QoS: qos}
	t.addBearer(b, filters)
	return b, nil
}

func (t *Table) addBearer(b *Bearer, filters []tft.Filter) {
	s := b.Session
	b.Priority = b.QoS.ARP.Priority
	t.plane.AddBearer(&s.Session, &b.Bearer, filters)
	s.Device.bearers = append(s.Device.bearers, b)
	t.bearers++
}

// Activate gives a new bearer the identity and the tunnel that its peer has chosen.
func (t *Table) Activate(b *Bearer, ebi eps.EBI, remote eps.Tunnel) error {
	d := b.Session.Device
	switch stale := d.Bearer(ebi); {
	case b.Removed():
		return refusal(Gone, "the session has ended")
	case ebi < eps.MinEBI || stale == &b.Session.Default:
		return refusal(BadIdentity, "the bearer cannot have EBI %d", ebi)
	case stale != nil: // the peer has forgotten it
		t.Remove(stale)
	}
	b.EBI = ebi
	t.CancelNotice(b.name())
	t.plane.Activate(&b.Bearer, remote)
	t.save(d)
	return nil
}

// An Update is a change to a dedicated bearer.
type Update struct {
	// QoS without a QCI changes none.
	QoS eps.QoS
	// Filters is given identities and precedences by BeginUpdate.
	Filters tft.TFT
	// FromDevice says that it must be within a rule of the APN.
	FromDevice bool
}

// BeginUpdate returns the QoS that the bearer is to have. Unless it fails, EndUpdate must follow.
func (t *Table) BeginUpdate(b *Bearer, u Update) (eps.QoS, error) {
	if b.next != nil {
		return eps.QoS{}, refusal(Collision, "the bearer is being changed already")
	}
	filters, ok := b.applyChange(u.Filters)
	if !ok {
		return eps.QoS{}, refusal(BadFilters, "a filter is unknown, or there are too many")
	}
	if len(filters) == 0 {
		return eps.QoS{}, ErrNoFilterLeft
	}
	next := treatment{b.QoS, filters}
	if u.QoS.QCI != 0 {
		next.qos = u.QoS
		next.qos.ARP = cmp.Or(u.QoS.ARP, b.QoS.ARP)
	}
	if u.FromDevice {
		next.qos, ok = b.grantChange(next, u.Filters.Operation)
		if !ok {
			return eps.QoS{}, errNoRule
		}
	}
	b.next = &next
	return next.qos, nil
}

// EndUpdate makes the change if the peer has accepted it, and otherwise forgets it.
func (t *Table) EndUpdate(b *Bearer, accepted bool) {
	next := b.next
	b.next = nil
	if accepted && !b.Removed() {
		b.QoS = next.qos
		t.plane.Update(&b.Bearer, next.filters, b.QoS.ARP.Priority)
		t.save(b.Session.Device)
	}
}
