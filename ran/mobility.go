package ran

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group/seghas"
	"github.com/covey-epc/covey/gtp/gtpu"
	"github.com/covey-epc/covey/internal/deadline"
	"github.com/covey-epc/covey/internal/sctp"
	"github.com/covey-epc/covey/s1ap"
)

const (
	// prepareTimeout is TS1RELOCprep and TRELOCprep, and how long a cancel may take.
	prepareTimeout = 5 * time.Second
	// arrivalTimeout is how long a target keeps a context for a device that has not come.
	arrivalTimeout = 15 * time.Second
	// maxForwarded packets may wait at a target for their device.
	maxForwarded = 64

	// The C-RNTIs that a cell can assign (TS 36.321 7.1).
	firstCRNTI seghas.CRNTI = 0x003d
	lastCRNTI  seghas.CRNTI = 0xfff3
)

// mobility is an eNB's state for handovers.
type mobility struct {
	oid        s1ap.OID
	x2         sctp.Listener
	neighbours map[uint32]*neighbour // by eNB id
	byCRNTI    map[seghas.CRNTI]*conn
	lastCRNTI  seghas.CRNTI
	leaders    *leaders // nil without any
}

// moving is a connection's state for handovers.
type moving struct {
	crnti  seghas.CRNTI // zero until a handover needs one
	ncc    uint8        // of the key in use
	next   *s1ap.SecurityContext
	offers seghas.Counter
	// At most one of these is set, and guard times it.
	departure *departure
	arrival   *arrival
	guard     deadline.Timer
}

// listenForHandovers binds the sockets of X2 and of the leaders.
func (e *ENB) listenForHandovers() (err error) {
	cfg := e.cfg.Handover
	e.neighbours, e.byCRNTI = map[uint32]*neighbour{}, map[seghas.CRNTI]*conn{}
	e.oid, err = s1ap.ParseOID(cfg.CodePoints.PrivateOID())
	if err != nil {
		return err
	}
	if cfg.X2.IsValid() {
		e.x2, err = e.cfg.Machine.ListenSCTP(cfg.X2, e.cfg.SCTP)
		if err != nil {
			return fmt.Errorf("X2: %w", err)
		}
		e.workers.Go(e.acceptX2)
		e.closeAtEnd(e.x2.Close)
	}
	return e.listenForLeaders()
}

func (e *ENB) closeAtEnd(close func() error) {
	e.workers.Go(func() {
		<-e.stopped
		_ = close() // nothing is lost with a socket that only listens
	})
}

// flushHandovers ends a turn, before the associations with the MMEs are written to.
func (e *ENB) flushHandovers() {
	e.leaders.flush()
	for l := range e.up() {
		e.flushBundles(l, func(ie s1ap.PrivateIE) { e.send(l, 0, &s1ap.PrivateMessage{IEs: []s1ap.PrivateIE{ie}}) })
	}
	for _, n := range e.neighbours {
		n.flush()
	}
}

// Connections returns the number of devices for which the eNB has a context,
// be they in its cell, expected there or gone. It is zero if the eNB is closed.
func (e *ENB) Connections() int {
	count := make(chan int, 1)
	e.schedule(func() { count <- len(e.conns) })
	select {
	case n := <-count:
		return n
	case <-e.stopped:
		return 0
	}
}

// assignCRNTI returns the connection's C-RNTI, or zero if the cell has none left.
func (c *conn) assignCRNTI() seghas.CRNTI {
	e := c.enb
	for c.crnti == 0 && len(e.byCRNTI) <= int(lastCRNTI-firstCRNTI) {
		e.lastCRNTI++
		if e.lastCRNTI >= firstCRNTI && e.lastCRNTI <= lastCRNTI && e.byCRNTI[e.lastCRNTI] == nil {
			c.crnti, e.byCRNTI[e.lastCRNTI] = e.lastCRNTI, c
		}
	}
	return c.crnti
}

// setGuard calls expired unless the connection's handover moves on in time.
func (c *conn) setGuard(d time.Duration, expired func()) {
	c.enb.timers.Set(&c.guard, c.enb.now.Add(d), expired)
}

// stopMoving frees what handovers hold of a connection that is being dropped.
func (c *conn) stopMoving() {
	if c.departure != nil && c.dev != nil {
		c.departure.cancelOverX2()
	}
	c.endDeparture()
	c.endArrival()
	delete(c.enb.byCRNTI, c.crnti)
}

// reportHandover ends the handover of the connection's device, if that is still here.
func (c *conn) reportHandover(err error) {
	if d := c.dev; d != nil {
		c.enb.with(d, func() { d.endHandover(err) })
	}
}

// keNBStarFor derives the KeNB* that an X2 handover gives its target (TS 33.401 7.2.8.4.2).
func (c *conn) keNBStarFor(cell seghas.Cell) (key aka.KeNB, ncc uint8) {
	if c.next != nil {
		return c.next.NH.Star(cell.PCI, cell.EARFCN), c.next.NCC
	}
	return c.key.Star(cell.PCI, cell.EARFCN), c.ncc
}

// relay takes a downlink packet whose device is not in the cell.
func (c *conn) relay(ebi eps.EBI, packet []byte) {
	e := c.enb
	if a := c.arrival; a != nil && len(a.forwarded) < maxForwarded {
		a.forwarded = append(a.forwarded, Send{EBI: ebi, Data: packet})
	}
	if c.departure == nil {
		return
	}
	if to := c.departure.forwarding[ebi]; to.IsValid() {
		e.packet = gtpu.AppendPDU(e.packet[:0], to.TEID, packet)
		if c.departure.direct {
			_, _ = e.user.WriteToUDPAddrPort(e.packet, netip.AddrPortFrom(to.Addr, e.local.Port())) // it may be lost, as any datagram may
		} else {
			e.sendGTPU(to.Addr)
		}
	}
}
