package sim

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/trace"
)

// The gateways that RoundOptions.Kill can name.
const (
	MTCGateway = "mtcgw"
	S1Gateway  = "s1gw"
)

// downTime is how long a killed gateway stays away.
const downTime = 200 * time.Millisecond

// killer waits for the moment to kill a gateway. Neither kind stores anything, so
// closing one loses all that the end of its process would.
type killer struct {
	left atomic.Int64 // RESPONSEs until then
	work sync.WaitGroup

	// These are final once work is done.
	killed bool
	err    error
}

// armKiller has a gateway killed when half of so many members have answered their challenges.
func (t *tiers) armKiller(members int) {
	if t.opts.Kill != "" {
		t.killer.left.Store(int64(members/2 + 1))
	}
}

// watch sees each datagram of an MTC gateway before the gateway does.
func (t *tiers) watch(p *mtcGateway, packet trace.Packet) {
	if t.killer.left.Load() <= 0 || packet.Link != trace.Capillary || packet.Sent {
		return
	}
	if m, err := group.ParseSingle(packet.Data); err != nil || m.Type != group.TypeResponse {
		return
	}
	left := t.killer.left.Add(-1)
	if left != 0 {
		return
	}
	dying := make(chan struct{})
	t.killer.work.Go(func() {
		close(dying)
		t.killer.killed = true
		if err := t.restart(p); err != nil {
			t.killer.err = fmt.Errorf("--kill %s: %w", t.opts.Kill, err)
		}
	})
	<-dying
}

// restart kills p, or the S1 gateway above it, and starts it again at the same address.
func (t *tiers) restart(p *mtcGateway) error {
	if t.opts.Kill == S1Gateway {
		_ = t.s1.Close() // how it ends does not matter
		time.Sleep(downTime)
		ctx, cancel := context.WithTimeout(context.Background(), dialTimeout)
		defer cancel()
		return t.startS1Gateway(ctx)
	}
	_ = p.stop()
	time.Sleep(downTime)
	return t.startMTCGateway(p)
}

// awaitKiller returns once a gateway that was killed runs again.
func (t *tiers) awaitKiller() error {
	t.killer.left.Store(0)
	t.killer.work.Wait()
	return t.killer.err
}
