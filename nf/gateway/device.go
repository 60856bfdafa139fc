package gateway

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"unique"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/fifo"
	"github.com/covey-epc/covey/upf/tft"
)

// All TEIDs of a device share their upper bits, so one map finds them all. The
// lower bits are a slot: 0 for S11, then bearers, then forwarding tunnels.
const (
	slotMask       = 63
	forwardingSlot = 32
	maxBearers     = int(eps.MaxEBI-eps.MinEBI) + 1
)

// A device is all that the gateway holds for one IMSI.
type device struct {
	imsi       eps.IMSI
	teid       eps.TEID // ours, on S11
	mmeTEID    eps.TEID
	mme        unique.Handle[netip.AddrPort]
	bearers    []*bearer
	forwarding *forwarding
	held       *held
	lastSlot   uint8
	dirty      bool // it awaits a commit
}

// A session is a PDN connection.
type session struct {
	device    *device
	network   *network
	apn       unique.Handle[eps.APN]
	main      bearer // the default bearer
	addresses [2]address
	ambr      eps.BitRates
	relay     *net.UDPConn // see openRelay
	// advertised is the Unix time of the last router advertisement, or zero.
	advertised uint32
	typ        eps.PDNType
	flags      sessionFlags
}

type sessionFlags uint8

const (
	staticIPv4 sessionFlags = 1 << iota
	staticIPv6
	unsettled // the MME is at work on it, so data causes no paging
	rulesDue  // the APN's dedicated bearers are yet to be asked for
	controlPlaneOnly
	ending    // the MME has been asked to delete it, and after a restart we would miss its answer
	unclaimed // the MME has yet to show that it knows of it
)

func (f family) static() sessionFlags { return staticIPv4 << f }

// takesBearers reports whether the session can have dedicated ones.
func (s *session) takesBearers() bool { return s.typ != eps.NonIP && s.flags&controlPlaneOnly == 0 }

type bearer struct {
	session *session
	remote  eps.Tunnel // at the eNB, or at the MME for S11-U; none while idle
	qos     eps.QoS
	filters []tft.Filter
	next    *bearerQoS // while an Update Bearer Request is outstanding
	ebi     eps.EBI    // zero until the MME has accepted it
	slot    uint8
	gone    bool
}

func (b *bearer) teid() eps.TEID { return b.session.device.teid | eps.TEID(b.slot) }

func (b *bearer) isDefault() bool { return b == &b.session.main }

func (d *device) bearer(ebi eps.EBI) *bearer {
	for _, b := range d.bearers {
		if b.ebi == ebi && ebi != 0 {
			return b
		}
	}
	return nil
}

func (d *device) bearerAt(slot uint8) *bearer {
	for _, b := range d.bearers {
		if b.slot == slot {
			return b
		}
	}
	return nil
}

// session returns the connection whose default bearer is ebi, or nil.
func (d *device) session(ebi eps.EBI) *session {
	if b := d.bearer(ebi); b != nil && b.isDefault() {
		return b.session
	}
	return nil
}

// A table holds the devices, and every way to find one.
type table struct {
	byTEID            map[eps.TEID]*device
	byIMSI            map[eps.IMSI]*device
	byAddress         [2]map[address]*session
	byRemote          map[eps.Tunnel]*bearer // for Error Indications
	tunnelsAt         map[netip.Addr]int     // how many bearers lead to each eNB
	unclaimed         fifo.Table[*session, struct{}]
	sessions, bearers int
}

func newTable() table {
	return table{
		byTEID: map[eps.TEID]*device{}, byIMSI: map[eps.IMSI]*device{},
		byAddress: [2]map[address]*session{{}, {}}, byRemote: map[eps.Tunnel]*bearer{}, tunnelsAt: map[netip.Addr]int{},
	}
}

// freeTEID picks at random, so that a TEID from before a restart finds nobody.
func (t *table) freeTEID() eps.TEID {
	for {
		if teid := eps.TEID(rand.Uint32()) &^ slotMask; teid != 0 && t.byTEID[teid] == nil {
			return teid
		}
	}
}

func (t *table) alive(d *device) bool { return t.byTEID[d.teid] == d }

// addSession enters a session with its addresses and default bearer, and its device.
func (t *table) addSession(s *session) {
	t.byTEID[s.device.teid], t.byIMSI[s.device.imsi] = s.device, s.device
	for f, a := range s.addresses {
		if a != 0 {
			t.byAddress[f][a] = s
		}
	}
	t.sessions++
	t.awaitClaim(s)
	t.addBearer(s, &s.main)
}

// addBearer gives a bearer without a slot the one that was free longest.
func (t *table) addBearer(s *session, b *bearer) {
	d := s.device
	for b.slot == 0 {
		d.lastSlot = d.lastSlot%(forwardingSlot-1) + 1
		if d.bearerAt(d.lastSlot) == nil {
			b.slot = d.lastSlot
		}
	}
	b.session, d.bearers = s, append(d.bearers, b)
	t.bearers++
}

func (t *table) setRemote(b *bearer, remote eps.Tunnel) {
	if old := b.remote; old.IsValid() {
		if t.byRemote[old] == b {
			delete(t.byRemote, old)
		}
		t.tunnelsAt[old.Addr]--
		if t.tunnelsAt[old.Addr] == 0 {
			delete(t.tunnelsAt, old.Addr)
		}
	}
	b.remote = remote
	if remote.IsValid() {
		t.byRemote[remote] = b
		t.tunnelsAt[remote.Addr]++
	}
}

// remove deletes a bearer. A default bearer takes its session with it, and the
// last session its device.
func (g *Server) remove(b *bearer) {
	if b.gone {
		return
	}
	d := b.session.device
	d.bearers = slices.DeleteFunc(d.bearers, func(other *bearer) bool {
		other.gone = other == b || b.isDefault() && other.session == b.session
		if other.gone {
			g.setRemote(other, eps.Tunnel{})
			g.bearers--
		}
		return other.gone
	})
	if b.isDefault() {
		g.sessions--
		g.unclaimed.Take(b.session)
		g.releaseAddresses(b.session)
		g.closeRelay(b.session)
	}
	if len(d.bearers) == 0 {
		g.discardHeld(d)
		delete(g.byTEID, d.teid)
		delete(g.byIMSI, d.imsi)
	}
	g.save(d)
}

func (g *Server) removeDevice(d *device) {
	for len(d.bearers) > 0 {
		g.remove(d.bearers[0])
	}
}

func (t *table) releaseAddresses(s *session) {
	for _, f := range [...]family{v4, v6} {
		delete(t.byAddress[f], s.addresses[f])
		if s.flags&f.static() == 0 {
			s.network.pools[f].give(s.addresses[f])
		}
	}
}
