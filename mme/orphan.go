package mme

import (
	"fmt"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/record"
	"github.com/covey-epc/covey/nas"
)

// A Delete Session that the gateway is down or too busy for is tried again, so
// that an outage leaks no address.
const (
	deleteRetries    = 30
	deleteRetryPause = 10 * time.Second
)

// orphanBit, which no IMSI has, marks the keys of orphan sessions in the state file.
const orphanBit = 1 << 63

// orphan is a session at a gateway that no stored device accounts for, since its
// attach was given up or it is being deleted. It has a record of its own, so a
// restart deletes it too.
type orphan struct {
	id       uint64
	imsi     eps.IMSI
	sgw      *sgw
	restarts uint32
	teid     eps.TEID
	ebi      eps.EBI
	// sender, our TEID, is set if another MME may have taken the session over. The
	// gateway then refuses to delete it (TS 29.274 7.2.9.1).
	sender  eps.TEID
	settled bool
	stored  bool
}

type orphans struct {
	lastID  uint64
	changed []*orphan
}

// orphanOf makes an orphan of a session that the SGW has, unless it is one already.
func (m *core) orphanOf(d *device, p *pdn) *orphan {
	if p.orphan == nil {
		m.orphans.lastID++
		p.orphan = &orphan{id: m.orphans.lastID, imsi: d.imsi, sgw: d.s11.sgw, restarts: p.restarts, teid: p.sgwTEID, ebi: p.bearers[0].ebi}
		m.touchOrphan(p.orphan)
	}
	return p.orphan
}

// touchOrphan is touch for an orphan session.
func (m *core) touchOrphan(s *orphan) { m.orphans.changed = append(m.orphans.changed, s) }

// takeOrphan parts a connection from its orphan session, and returns that or nil.
func (p *pdn) takeOrphan() (s *orphan) {
	s, p.orphan = p.orphan, nil
	return s
}

// settleOrphan notes that s, unless it is nil, is gone or accounted for.
func (m *core) settleOrphan(s *orphan) {
	if s != nil {
		s.settled = true
		m.touchOrphan(s)
	}
}

// deleteIfOurs has the gateway delete those of d's sessions that no other MME has
// claimed after a pause. d gets another TEID, under which a new attach replaces them all.
func (m *core) deleteIfOurs(d *device) {
	for _, p := range d.pdns {
		if p.created {
			s := m.orphanOf(d, p)
			s.sender, s.restarts = d.teid, s.sgw.restarts
			m.touchOrphan(s)
			m.deleteLater(p.takeOrphan(), deleteRetries)
		}
	}
	m.renumber(d)
}

// deleteRequest has a Sender F-TEID only where it must: Open5GS's SGW passes ours
// on as its own, and its PGW then keeps the session.
func (m *core) deleteRequest(s *orphan) *gtp.DeleteSessionRequest {
	msg := &gtp.DeleteSessionRequest{LinkedEBI: s.ebi, Indication: gtp.OperationIndication}
	if s.sender != 0 {
		msg.Sender = eps.Tunnel{Addr: m.local, TEID: s.sender}
	}
	return msg
}

func (m *core) onDeleteSessionResponse(s *orphan, r gtpResult, tries int) {
	if tries > 0 && (r.err != nil || esmCause(causeIn(r.in.Message)) == nas.ESMInsufficientResources) {
		m.deleteLater(s, tries)
	} else {
		m.settleOrphan(s)
	}
}

// orphanDeletion is the next of so many tries to delete an orphan session.
type orphanDeletion struct {
	orphan *orphan
	tries  int
	timer  timer
}

func (m *core) deleteLater(s *orphan, tries int) {
	next := &orphanDeletion{orphan: s, tries: tries}
	m.after(&next.timer, deleteRetryPause, deletionDue{next})
}

func (m *core) deleteOrphan(try *orphanDeletion) {
	s := try.orphan
	// A new session replaces the old one, and may have its TEID.
	var successor *bearer
	if d := m.byIMSI[s.imsi]; d != nil && d.s11.sgw == s.sgw {
		successor = d.bearer(s.ebi)
	}
	switch {
	case s.restarts != s.sgw.restarts, successor != nil && successor.pdn.created:
		m.settleOrphan(s)
	case successor != nil:
		m.deleteLater(s, try.tries) // that may yet fail
	default:
		m.requestGTP(s.sgw.addr, s.teid, m.deleteRequest(s), &orphanAnswer{deletion: try})
	}
}

func (m *core) saveOrphans(sink recordSink) {
	for _, s := range m.orphans.changed {
		switch {
		case sink == nil:
		case s.settled && s.stored:
			sink.Delete(orphanBit | s.id)
		case !s.settled:
			sink.Put(orphanBit|s.id, m.coder.Encode(s.describe))
			s.stored = true
		}
	}
	clear(m.orphans.changed)
	m.orphans.changed = m.orphans.changed[:0]
}

func (m *core) restoreOrphan(id uint64, value []byte) error {
	s := &orphan{id: id, sgw: new(sgw), stored: true}
	if err := record.Decode(value, s.describe); err != nil {
		return fmt.Errorf("orphan session %d: %w", id, err)
	}
	s.sgw, m.orphans.lastID = m.sgwAt(s.sgw.addr), max(m.orphans.lastID, id)
	m.deleteLater(s, deleteRetries)
	return nil
}
