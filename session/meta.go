package session

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/record"
	"github.com/covey-epc/covey/upf/tft"
)

// meta is what the state file holds beside the devices: what they and their peers
// were told. Its addresses have no zones, since no message has one.
type meta struct {
	counter RestartCounter
	control netip.AddrPort // not valid in a file of version 1
	user    netip.Addr
	apns    []apnMeta
	void    bool // no stored session counts, though they are yet to be deleted
}

func (m *meta) describe(c *record.Coder) {
	record.Number(c, 1, &m.counter)
	record.Struct(c, 2, &m.control, record.AddrPort)
	record.Addr(c, 3, &m.user)
	record.List(c, 4, &m.apns, describeAPN)
	record.Bool(c, 5, &m.void)
}

type apnMeta struct {
	name  eps.APN // empty for those that are not listed
	dns   []netip.Addr
	rules []ruleRecord
}

func describeAPN(c *record.Coder, a *apnMeta) {
	record.Text(c, 1, &a.name)
	record.List(c, 2, &a.dns, func(c *record.Coder, server *netip.Addr) { record.Addr(c, 1, server) })
	record.List(c, 3, &a.rules, describeRule)
}

// A ruleRecord is only ever compared, by its values and never by its stored bytes.
type ruleRecord struct {
	qos       eps.QoS
	template  string
	onRequest bool
}

func describeRule(c *record.Coder, r *ruleRecord) {
	record.Struct(c, 1, &r.qos, record.QoS)
	record.Text(c, 2, &r.template)
	record.Bool(c, 3, &r.onRequest)
}

func (r Rule) record() ruleRecord {
	return ruleRecord{r.QoS, string(tft.Template(r.Filters)), r.OnRequest}
}

func newMeta(counter RestartCounter, control netip.AddrPort, user netip.Addr) meta {
	return meta{counter: counter, control: netip.AddrPortFrom(control.Addr().WithZone(""), control.Port()), user: user.WithZone("")}
}

func (m *meta) addAPN(name eps.APN, dns []netip.Addr, rules []ruleRecord) {
	a := apnMeta{name: name, rules: rules}
	for _, server := range dns {
		a.dns = append(a.dns, server.WithZone(""))
	}
	m.apns = append(m.apns, a)
}

func (t *Table) currentMeta(counter RestartCounter) meta {
	m := newMeta(counter, t.cfg.Control, t.plane.Tunnel(0).Addr)
	for _, p := range t.policies {
		var rules []ruleRecord
		for _, r := range p.Rules {
			rules = append(rules, r.record())
		}
		m.addAPN(p.Name, p.DNS, rules)
	}
	return m
}

func (t *Table) loadMeta() (m meta, err error) {
	switch stored := t.journal.Meta(); {
	case len(stored) == 0:
		m.counter = t.cfg.FreshCounter()
	case isOldMeta(stored):
		m, err = upgradeMeta(stored)
	default:
		err = record.Decode(stored, m.describe)
	}
	if err != nil {
		return m, fmt.Errorf("state file %s: %w", t.cfg.StateFile, err)
	}
	return m, nil
}

func (t *Table) saveMeta(m meta) error {
	b := t.coder.Encode(m.describe)
	if bytes.Equal(b, t.journal.Meta()) {
		return nil
	}
	return t.journal.SetMeta(b)
}

// apn returns what the sessions of an APN were given, or nil if that is not on record.
func (m *meta) apn(name eps.APN) *apnMeta {
	for _, wanted := range [...]eps.APN{name, ""} {
		if i := slices.IndexFunc(m.apns, func(a apnMeta) bool { return a.name.Equal(wanted) }); i >= 0 {
			return &m.apns[i]
		}
	}
	return nil
}

// movedFrom reports whether the F-TEIDs that were handed out under old lead
// elsewhere now. The port of GTP-U is in none: peers have it by configuration.
func (m *meta) movedFrom(old *meta) bool {
	portMoved := m.control.Port() != old.control.Port() && m.control.Port() != 0 && old.control.Port() != 0
	return old.control.IsValid() && (m.control.Addr() != old.control.Addr() || portMoved || m.user != old.user)
}
