package mme

import (
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/deadline"
	"github.com/covey-epc/covey/internal/journal"
	"github.com/covey-epc/covey/nas"
)

// A Delete Session that the gateway is down or too busy for is tried again, so
// that an outage leaks no address.
const (
	deleteRetries    = 30
	deleteRetryPause = 10 * time.Second
)

// strayBit, which no IMSI has, marks the keys of strays in the state file.
const strayBit = 1 << 63

// stray is a session at a gateway that no stored device accounts for, since its
// attach was given up or it is being deleted. It has a record of its own, so a
// restart deletes it too.
type stray struct {
	id       uint64
	imsi     eps.IMSI
	gateway  *gateway
	restarts uint32
	teid     eps.TEID
	ebi      eps.EBI
	// sender, our TEID, is set if another MME may have taken the session over. The
	// gateway then refuses to delete it (TS 29.274 7.2.9.1).
	sender  eps.TEID
	settled bool
	stored  bool
}

type strays struct {
	lastID  uint64
	changed []*stray
}

// strayOf returns the stray of a session that the gateway has, which is new if need be.
func (m *core) strayOf(d *device, p *pdn) *stray {
	if p.stray == nil {
		m.strays.lastID++
		p.stray = &stray{id: m.strays.lastID, imsi: d.imsi, gateway: d.s11.gateway, restarts: p.restarts, teid: p.sgwTEID, ebi: p.bearers[0].ebi}
		m.strays.changed = append(m.strays.changed, p.stray)
	}
	return p.stray
}

// takeStray parts a connection from its stray, and returns that or nil.
func (p *pdn) takeStray() (s *stray) {
	s, p.stray = p.stray, nil
	return s
}

// settleStray notes that s, unless it is nil, is gone or accounted for.
func (m *core) settleStray(s *stray) {
	if s != nil {
		s.settled, m.strays.changed = true, append(m.strays.changed, s)
	}
}

// deleteIfOurs has the gateway delete those of d's sessions that no other MME has
// claimed after a pause. d gets another TEID, under which a new attach replaces them all.
func (m *core) deleteIfOurs(d *device) {
	for _, p := range d.pdns {
		if p.created {
			s := m.strayOf(d, p)
			s.sender, s.restarts = d.teid, s.gateway.restarts
			m.deleteLater(p.takeStray(), deleteRetries)
		}
	}
	m.renumber(d)
}

// deleteRequest has a Sender F-TEID only where it must: Open5GS's SGW passes ours
// on as its own, and its PGW then keeps the session.
func (m *core) deleteRequest(s *stray) *gtp.DeleteSessionRequest {
	msg := &gtp.DeleteSessionRequest{LinkedEBI: s.ebi, Indication: gtp.OperationIndication}
	if s.sender != 0 {
		msg.Sender = eps.Tunnel{Addr: m.local, TEID: s.sender}
	}
	return msg
}

func (m *core) deleteAnswered(s *stray, in *gtp.Incoming, err error, tries int) {
	if tries > 0 && (err != nil || esmCause(causeIn(in.Message)) == nas.ESMInsufficientResources) {
		m.deleteLater(s, tries)
	} else {
		m.settleStray(s)
	}
}

func (m *core) deleteLater(s *stray, tries int) {
	m.after(new(deadline.Timer), deleteRetryPause, func() {
		// A new session replaces the old one, and may have its TEID.
		var successor *bearer
		if d := m.byIMSI[s.imsi]; d != nil && d.s11.gateway == s.gateway {
			successor = d.bearer(s.ebi)
		}
		switch {
		case s.restarts != s.gateway.restarts, successor != nil && successor.pdn.created:
			m.settleStray(s)
		case successor != nil:
			m.deleteLater(s, tries) // that may yet fail
		default:
			answered := func(in *gtp.Incoming, err error) { m.post(func() { m.deleteAnswered(s, in, err, tries-1) }) }
			if err := m.gtp.Request(s.gateway.addr, s.teid, m.deleteRequest(s), answered); err != nil {
				answered(nil, err)
			}
		}
	})
}

func (s *stray) describe(r *record) {
	r.addrPort(&s.gateway.addr)
	number(r, &s.imsi)
	number(r, &s.teid, &s.sender)
	number(r, &s.ebi)
}

func (m *core) saveStrays(batch *journal.Batch) {
	for _, s := range m.strays.changed {
		switch {
		case batch == nil:
		case s.settled && s.stored:
			batch.Delete(strayBit | s.id)
		case !s.settled:
			r := record{b: m.scratch[:0]}
			s.describe(&r)
			batch.Put(strayBit|s.id, r.b)
			m.scratch, s.stored = r.b, true
		}
	}
	clear(m.strays.changed)
	m.strays.changed = m.strays.changed[:0]
}

func (m *core) restoreStray(id uint64, value []byte) error {
	s, r := &stray{id: id, gateway: new(gateway), stored: true}, record{b: value, reading: true}
	s.describe(&r)
	if err := r.finish(); err != nil {
		return err
	}
	s.gateway, m.strays.lastID = m.gatewayAt(s.gateway.addr), max(m.strays.lastID, id)
	m.deleteLater(s, deleteRetries)
	return nil
}
