package upf

import (
	"net"
	"net/netip"
	"sync"
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp/gtpu"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/udp"
)

// blockingSocket holds up every write until it is opened or closed.
type blockingSocket struct {
	udp.Conn
	blocked, opened, closed chan struct{}
}

func (s *blockingSocket) WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error) {
	signal(s.blocked)
	select {
	case <-s.opened:
		return s.Conn.WriteToUDPAddrPort(b, to)
	case <-s.closed:
		return 0, net.ErrClosed
	}
}

func (s *blockingSocket) Close() error {
	close(s.closed)
	return s.Conn.Close()
}

// blockedRig has a device with the TEID 100, whose End Marker for 99 is stuck in the socket.
func blockedRig(t *testing.T) (p *pdn, open func()) {
	s := &blockingSocket{blocked: make(chan struct{}, 1), opened: make(chan struct{}), closed: make(chan struct{})}
	p = newRig(t, testConfig(), func(u *Plane) { s.Conn, u.conn = u.conn, s }).join(-1, "internet")
	p.Switch(&p.bearer, tunnel(100))
	<-s.blocked
	return p, func() {
		close(s.opened)
		p.receive(gtpu.EndMarker, 99)
	}
}

func TestTheOutboxIsBounded(t *testing.T) {
	p, _ := blockedRig(t) // never opened, so Close must give up
	const limit = 1<<20 + 2*maxQueued
	for i := range eps.TEID(limit / 4) {
		p.Switch(&p.bearer, tunnel(i))
	}
	check.Equal(t, p.Stats().Dropped > 0, true)
	check.Equal(t, len(p.outbox.waiting.bytes), limit+gtpu.HeaderSize)
}

func TestAQueuedPacketEndsWithItsSession(t *testing.T) {
	p, open := blockedRig(t)
	p.down("private")
	p.Remove(&p.bearer)
	next := p.join(0, "internet") // the eNB gives it the same TEID
	next.down("for the next")
	open()
	p.receiveText(100, "for the next")
	p.close()
	check.Equal(t, [...]uint64{p.Stats().Downlink, p.Stats().Dropped}, [...]uint64{1, 1})
}

func TestAQueuedPacketWaitsForADeviceThatHasGoneIdle(t *testing.T) {
	p, open := blockedRig(t)
	p.down("late")
	p.GoIdle(&p.device)
	open()
	<-p.Reported()
	p.settle()
	p.Switch(&p.bearer, tunnel(200))
	p.ReleaseBuffer(&p.device, false)
	p.receiveText(200, "late")
}

func TestCloseSendsWhatIsQueued(t *testing.T) {
	p, open := blockedRig(t)
	p.down("last")
	var closing sync.WaitGroup
	closing.Go(p.close)
	open()
	p.receiveText(100, "last")
	closing.Wait()
}
