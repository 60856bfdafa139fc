package mme

import (
	"fmt"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/record"
	"github.com/covey-epc/covey/nas"
)

// A Delete Session that the SGW is down or too busy for is tried again, so
// that an outage leaks no address.
const (
	deleteRetries    = 30
	deleteRetryPause = 10 * time.Second
)

// orphanBit, which no IMSI has, marks the keys of orphan sessions in the state file.
const orphanBit = 1 << 63

// orphan is a session at an SGW that no stored device accounts for, since its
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
	// SGW then refuses to delete it (TS 29.274 7.2.9.1).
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
func (m *core) touchOrphan(o *orphan) { m.orphans.changed = append(m.orphans.changed, o) }

// takeOrphan parts a connection from its orphan session, and returns that or nil.
func (p *pdn) takeOrphan() (o *orphan) {
	o, p.orphan = p.orphan, nil
	return o
}

// settleOrphan notes that o, unless it is nil, is gone or accounted for.
func (m *core) settleOrphan(o *orphan) {
	if o != nil {
		o.settled = true
		m.touchOrphan(o)
	}
}

// deleteIfOurs has the SGW delete those of d's sessions that no other MME has
// claimed after a pause. d gets another TEID, under which a new attach replaces them all.
func (m *core) deleteIfOurs(d *device) {
	for _, p := range d.pdns {
		if p.created {
			o := m.orphanOf(d, p)
			o.sender, o.restarts = d.teid, o.sgw.restarts
			m.touchOrphan(o)
			m.deleteLater(p.takeOrphan(), deleteRetries)
		}
	}
	m.renumber(d)
}

// deleteRequest has a Sender F-TEID only where it must: Open5GS's SGW passes ours
// on as its own, and its PGW then keeps the session.
func (m *core) deleteRequest(o *orphan) *gtp.DeleteSessionRequest {
	msg := &gtp.DeleteSessionRequest{LinkedEBI: o.ebi, Indication: gtp.OperationIndication}
	if o.sender != 0 {
		msg.Sender = eps.Tunnel{Addr: m.local, TEID: o.sender}
	}
	return msg
}

func (m *core) onDeleteSessionResponse(o *orphan, r gtpResult, tries int) {
	if tries > 0 && (r.err != nil || esmCause(causeIn(r.in.Message)) == nas.ESMInsufficientResources) {
		m.deleteLater(o, tries)
	} else {
		m.settleOrphan(o)
	}
}

// orphanDeletion is the next of so many tries to delete an orphan session.
type orphanDeletion struct {
	orphan *orphan
	tries  int
	timer  timer
}

func (m *core) deleteLater(o *orphan, tries int) {
	next := &orphanDeletion{orphan: o, tries: tries}
	m.after(&next.timer, deleteRetryPause, deletionDue{next})
}

func (m *core) deleteOrphan(try *orphanDeletion) {
	o := try.orphan
	// A new session replaces the old one, and may have its TEID.
	var successor *bearer
	if d := m.byIMSI[o.imsi]; d != nil && d.s11.sgw == o.sgw {
		successor = d.bearer(o.ebi)
	}
	switch {
	case o.restarts != o.sgw.restarts, successor != nil && successor.pdn.created:
		m.settleOrphan(o)
	case successor != nil:
		m.deleteLater(o, try.tries) // that may yet fail
	default:
		m.requestGTP(o.sgw.addr, o.teid, m.deleteRequest(o), &orphanAnswer{deletion: try})
	}
}

func (m *core) saveOrphans(sink recordSink) {
	for _, o := range m.orphans.changed {
		switch {
		case sink == nil:
		case o.settled && o.stored:
			sink.Delete(orphanBit | o.id)
		case !o.settled:
			sink.Put(orphanBit|o.id, m.coder.Encode(o.describe))
			o.stored = true
		}
	}
	clear(m.orphans.changed)
	m.orphans.changed = m.orphans.changed[:0]
}

func (m *core) restoreOrphan(id uint64, value []byte) error {
	o := &orphan{id: id, sgw: new(sgw), stored: true}
	if err := record.Decode(value, o.describe); err != nil {
		return fmt.Errorf("orphan session %d: %w", id, err)
	}
	o.sgw, m.orphans.lastID = m.sgwAt(o.sgw.addr), max(m.orphans.lastID, id)
	m.deleteLater(o, deleteRetries)
	return nil
}
