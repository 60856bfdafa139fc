package gateway

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/deadline"
	"github.com/covey-epc/covey/internal/journal"
)

// maxReviewed bounds the devices that one commit of a start changes.
const maxReviewed = 1 << 14

// counters are those that the MMEs in the state file had.
type counters map[netip.AddrPort]gtp.Optional[gtp.RestartCounter]

func (c counters) of(mme netip.AddrPort) gtp.Optional[gtp.RestartCounter] { return c[mme] }

func (c counters) note(mme netip.AddrPort, counter gtp.Optional[gtp.RestartCounter]) {
	if counter.Present || !c[mme].Present {
		c[mme] = counter
	}
}

// A restart is what a run has from the one before.
type restart struct {
	counter gtp.RestartCounter
	lost    bool // the counter is new, since no session was kept
	mmes    counters
}

// restore loads the state file, and drops what can no longer work.
func (g *Server) restore() (r restart, err error) {
	if g.cfg.StateFile == "" {
		return restart{counter: gtp.FreshRestartCounter(), lost: true}, nil
	}
	r.mmes = counters{}
	g.wake = make(chan struct{}, 1)
	g.journal, err = journal.Open(g.cfg.Machine, g.cfg.StateFile, journal.Format{Kind: stateKind, Version: stateVersion, Upgrade: func(_ uint64, value []byte) ([]byte, error) { return value, nil }}, func(key uint64, record []byte) error {
		return g.load(key, record, r.mmes)
	})
	if err != nil {
		return r, err
	}
	old, err := g.loadMeta()
	if err != nil {
		return r, err
	}
	for mme := range r.mmes {
		g.admission.former[mme.Addr()] = !g.cfg.lists(mme.Addr())
	}
	v := review{Server: g, old: old, now: g.currentMeta(old.Counter), mmes: r.mmes}
	r.lost = g.journal.Meta() == nil
	err = v.run()
	r.counter, r.lost = v.now.Counter, r.lost || v.now.Counter != old.Counter
	return r, err
}

// A review holds the stored sessions against the configuration.
type review struct {
	*Server
	old, now stateMeta
	mmes     counters
}

func (v *review) run() error {
	why := v.whyAllAreVoid()
	if why != "" {
		v.log.Warn("dropped every session in the state file; their devices are told to attach again", "reason", why, "sessions", v.sessions)
		v.now.Counter, v.now.Void = raise(v.old.Counter, v.journal.Behind(), v.mmes), true
		if err := v.saveMeta(v.now); err != nil {
			return err
		}
	}
	before := v.sessions
	if err := v.devices(); err != nil {
		return err
	}
	if why == "" && v.sessions < before {
		v.log.Warn("dropped the sessions in the state file whose APN, pool, DNS server or MME is no longer configured; their devices are told to connect again",
			"sessions", before-v.sessions)
	}
	v.awaitListing()
	v.now.Void = false
	return v.saveMeta(v.now)
}

func (v *review) whyAllAreVoid() string {
	switch {
	case v.journal.Behind():
		return "the file is an older copy, or was cut short"
	case v.old.Void:
		return "the last start began to drop them"
	case v.now.movedFrom(v.old):
		return "s11, gtpu or advertise_gtpu has changed"
	case v.sessions == 0:
		return ""
	}
	for _, d := range v.byTEID {
		if slices.ContainsFunc(d.bearers, func(b *bearer) bool { return v.works(b.session) }) {
			return ""
		}
	}
	return "the APN, pool, DNS server or MME of each is no longer configured"
}

// devices commits each device together with its notices.
func (v *review) devices() error {
	for _, d := range v.byTEID {
		v.device(d)
		if len(v.dirty) < maxReviewed {
			continue
		}
		if err := v.flush(); err != nil {
			return err
		}
	}
	return v.flush()
}

func (v *review) flush() error {
	v.stage(v.mmes.of)
	return v.journal.Commit(&v.batch)
}

func (v *review) device(d *device) {
	for _, b := range slices.Clone(d.bearers) {
		switch s := b.session; {
		case !b.isDefault():
		case v.now.Void || !v.works(s):
			v.dropAndNotify(b)
		case v.rulesChanged(s):
			v.reapplyRules(s)
		}
	}
}

func (v *review) works(s *session) bool {
	listed := v.cfg.lists(s.device.mme.Value().Addr()) || !v.old.S11.IsValid() // see awaitListing
	return listed && v.fitsNetwork(s) && v.keepsDNS(s)
}

func (g *Server) fitsNetwork(s *session) bool {
	if s.network == noNetwork || s.typ == eps.NonIP && !s.network.NonIPServer.IsValid() {
		return false
	}
	for _, f := range [...]family{v4, v6} {
		a, p := s.addresses[f], s.network.pools[f]
		if s.needs(f) && !p.contains(a) && (p == nil || s.flags&f.static() == 0 || g.reserved(a.addr(f, deviceID))) {
			return false
		}
	}
	return true
}

// keepsDNS reports whether the servers that a device was given are still its APN's.
func (v *review) keepsDNS(s *session) bool {
	old, _ := v.old.apn(s.apn.Value())
	return s.typ == eps.NonIP || !slices.ContainsFunc(old.DNS, func(server netip.Addr) bool {
		return s.needs(familyOf(server)) && !slices.Contains(s.network.DNS, server)
	})
}

func (v *review) rulesChanged(s *session) bool {
	old, known := v.old.apn(s.apn.Value())
	now, _ := v.now.apn(s.apn.Value())
	return known && !bytes.Equal(old.Rules, now.Rules)
}

// reapplyRules drops the dedicated bearers that no rule gives any more. Those of
// new rules follow when the device is next connected.
func (g *Server) reapplyRules(s *session) {
	for _, b := range slices.Clone(s.device.bearers) {
		if b.session == s && !b.isDefault() && !b.keepsRule() {
			g.dropAndNotify(b)
		}
	}
	if s.takesBearers() {
		s.flags |= rulesDue
		g.save(s.device)
	}
}

// awaitListing is for a file of version 1, whose gateway served any MME. The
// operator has time to list those in it and restart, and then loses no session.
func (v *review) awaitListing() {
	g, unlisted := v.Server, false
	for mme, former := range g.admission.former {
		if former && !v.old.S11.IsValid() && g.sessions > 0 {
			unlisted = true
			g.log.Warn("the state file has sessions of an MME that is not listed: add it to gateway.mmes and restart, or they are dropped", "address", mme, "in", unlistedGrace)
		}
	}
	if unlisted {
		g.timers.Set(new(deadline.Timer), time.Now().Add(unlistedGrace), g.dropUnlisted)
	}
}

func (g *Server) dropUnlisted() {
	for _, d := range g.byTEID {
		for len(d.bearers) > 0 && !g.cfg.lists(d.mme.Value().Addr()) {
			g.dropAndNotify(&d.bearers[0].session.main)
		}
	}
}

// announce has the MMEs learn of our restart, and us of theirs, by Echo Requests.
func (g *Server) announce(r restart) {
	for mme, counter := range r.mmes {
		g.s11.Watch(mme, counter)
		// The MME may already have been heard.
		if counter.Present && g.s11.PeerCounter(mme) != counter {
			g.mmeRestarted(mme)
		}
	}
	if !r.lost || g.s11.Addr().Port() != gtp.Port {
		return
	}
	for _, listed := range g.cfg.MMEs { // which may have sessions that no file tells of
		if listed.IsSingleIP() {
			_ = g.s11.Notify(netip.AddrPortFrom(listed.Addr(), gtp.Port), 0, &gtp.EchoRequest{Recovery: gtp.Some(r.counter)}) // which always encodes
		}
	}
}
