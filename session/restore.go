package session

import (
	"net/netip"
	"slices"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/journal"
	"github.com/covey-epc/covey/upf"
)

// maxReviewed bounds the devices that one commit of a start changes.
const maxReviewed = 1 << 14

// A Restart is what a run has from the one before.
type Restart struct {
	Counter RestartCounter
	// Lost says that the counter is new, since no session was kept.
	Lost bool
	// Peers has those in the state file, with the counters that they had.
	Peers map[netip.AddrPort]PeerCounter
	// Dropped counts the stored sessions that can no longer work. Each has a Notice.
	Dropped int
	// Void, unless zero, is why all of them were dropped.
	Void Void
	// AnyPeer says that the last run served any peer, as with a file of version 1.
	// The sessions of those that are not in Config.Peers are kept until DropUnserved.
	AnyPeer bool
}

// Void is a reason why no stored session counts.
type Void uint8

// The reasons.
const (
	FileBehind  Void = iota + 1 // the file is an older copy, or was cut short
	Interrupted                 // the last start began to drop them
	Moved                       // our address for signalling or for GTP-U has changed
	NoneWorks                   // the APN, pool, DNS server or peer of each is no longer configured
)

// restore loads the state file, and drops what can no longer work. Nobody else has the Table yet.
func (t *Table) restore() (r Restart, err error) {
	if t.cfg.StateFile == "" {
		return Restart{Counter: t.cfg.FreshCounter(), Lost: true}, nil
	}
	v := review{Table: t, peers: counters{}}
	t.wake = make(chan struct{}, 1)
	t.journal, err = journal.Open(t.cfg.Machine, t.cfg.StateFile, stateFormat, func(key uint64, data []byte) error {
		return t.load(key, data, v.peers)
	})
	if err != nil {
		return r, err
	}
	v.old, err = t.loadMeta()
	if err != nil {
		return r, err
	}
	v.now = t.currentMeta(v.old.counter)
	stored, firstStart := t.sessions, t.journal.Meta() == nil
	r = Restart{Peers: v.peers, Void: v.whyAllAreVoid(), AnyPeer: v.servedAnyPeer()}
	err = v.apply(r.Void != 0)
	r.Counter, r.Lost, r.Dropped = v.now.counter, firstStart || v.now.counter != v.old.counter, stored-t.sessions
	return r, err
}

// A review compares the stored sessions with the configuration.
type review struct {
	*Table
	old, now meta
	peers    counters
}

func (v *review) servedAnyPeer() bool { return !v.old.control.IsValid() }

func (v *review) whyAllAreVoid() Void {
	switch {
	case v.journal.Behind():
		return FileBehind
	case v.old.void:
		return Interrupted
	case v.now.movedFrom(&v.old):
		return Moved
	case v.sessions == 0:
		return 0
	}
	for _, d := range v.byIMSI {
		if slices.ContainsFunc(d.bearers, func(b *Bearer) bool { return v.works(b.Session) }) {
			return 0
		}
	}
	return NoneWorks
}

// apply commits each device together with its notices. If all are void, it stores
// that first, so that a start that is cut short is finished by the next.
func (v *review) apply(void bool) error {
	if void {
		v.now.counter, v.now.void = raise(v.old.counter, v.journal.Behind(), v.peers), true
		if err := v.saveMeta(v.now); err != nil {
			return err
		}
	}
	for _, d := range v.byIMSI {
		v.device(d)
		if len(v.dirty) < maxReviewed {
			continue
		}
		if err := v.flush(); err != nil {
			return err
		}
	}
	if err := v.flush(); err != nil {
		return err
	}
	v.now.void = false
	return v.saveMeta(v.now)
}

func (v *review) flush() error {
	v.stage(v.peers.of)
	return v.journal.Commit(&v.batch)
}

func (v *review) device(d *Device) {
	for _, s := range d.Sessions() {
		if v.now.void || !v.works(s) {
			v.dropWithNotice(&s.Default)
		} else if v.rulesChanged(s) {
			v.reapplyRules(s)
		}
	}
}

func (v *review) works(s *Session) bool {
	return (v.cfg.serves(s.Device.Peer.Value()) || v.servedAnyPeer()) && v.fitsAPN(s) && v.keepsDNS(s)
}

func (v *review) fitsAPN(s *Session) bool {
	if s.policy == noPolicy || s.Type == eps.NonIP && !s.policy.NonIPServer.IsValid() {
		return false
	}
	for _, f := range families {
		a, p := s.Addresses[f], s.policy.pools[f]
		if s.needs(f) && !p.contains(a) && (p == nil || !s.static[f] || v.reserved(a.Addr(f))) {
			return false
		}
	}
	return true
}

// keepsDNS reports whether the servers that a device was given are still its APN's.
func (v *review) keepsDNS(s *Session) bool {
	old, now := v.old.apn(s.APN.Value()), v.now.apn(s.APN.Value())
	return old == nil || s.Type == eps.NonIP || !slices.ContainsFunc(old.dns, func(server netip.Addr) bool {
		return s.needs(upf.FamilyOf(server)) && !slices.Contains(now.dns, server)
	})
}

func (v *review) rulesChanged(s *Session) bool {
	old, now := v.old.apn(s.APN.Value()), v.now.apn(s.APN.Value())
	return old != nil && !slices.Equal(old.rules, now.rules)
}

// reapplyRules drops the dedicated bearers that no rule gives any more. Those of
// new rules follow when the device is next connected.
func (v *review) reapplyRules(s *Session) {
	for _, b := range slices.Clone(s.Device.bearers) {
		if b.Session == s && !b.IsDefault() && !b.keepsRule() {
			v.dropWithNotice(b)
		}
	}
	if s.takesBearers() {
		s.rulesDue = true
		v.save(s.Device)
	}
}
