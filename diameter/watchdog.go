package diameter

import (
	"errors"
	"net"
	"time"

	"github.com/covey-epc/covey/internal/host"
)

// closeTimeout bounds each step of an orderly close: open requests, then the DPA.
const closeTimeout = time.Second

// supervise times requests out, runs the watchdog, and closes the link with the node.
func (l *link) supervise() {
	cfg := &l.node.cfg
	tick := time.NewTicker(max(min(cfg.Timeout, cfg.Watchdog, 2*time.Second)/8, time.Millisecond))
	defer tick.Stop()
	dog := watchdog{machine: cfg.Machine, interval: cfg.Watchdog}
	dog.reset(time.Now())
	for {
		select {
		case <-tick.C:
			now := time.Now()
			l.expire(now)
			l.watch(&dog, now)
		case <-l.node.ctx.Done():
			l.disconnect()
			return
		case <-l.closed:
			return
		}
	}
}

// watchdog counts the intervals in which nothing was heard (RFC 3539 3.4.1).
type watchdog struct {
	machine  host.Machine
	interval time.Duration
	due      time.Time
	silent   int
}

// reset adds the standard's jitter, which is 2 s in 30.
func (w *watchdog) reset(now time.Time) {
	jitter := w.interval / 15
	w.due = now.Add(w.interval - jitter + w.machine.Jitter(2*jitter+1))
}

func (l *link) watch(w *watchdog, now time.Time) {
	heard := l.heard.Swap(false)
	if heard {
		if w.silent > 1 {
			l.mu.Lock()
			l.suspect.Store(l.cause != nil || l.last)
			l.mu.Unlock()
		}
		w.silent = 0
		w.reset(now)
	}
	if now.Before(w.due) {
		return
	}
	w.reset(now)
	w.silent++
	switch w.silent {
	case 1:
		l.sendBase(deviceWatchdog, nil)
	case 2:
		l.node.log.Warn("Diameter peer does not answer the watchdog", "peer", l.peer.Identity)
		l.suspect.Store(true)
		l.failOver()
	default:
		l.close(errors.New("no answer to the watchdog"))
	}
}

// disconnect ends the link in order (RFC 6733 5.4).
func (l *link) disconnect() {
	l.suspect.Store(true)
	for end := time.Now().Add(closeTimeout); l.handling.Load() > 0 || l.waiting() > 0; {
		closed := l.closesWithin(5 * time.Millisecond)
		if closed || time.Now().After(end) {
			break
		}
	}
	l.sendBase(disconnectPeer, new(rebooting))
	l.closesWithin(closeTimeout)
	l.close(net.ErrClosed)
}

func (l *link) closesWithin(d time.Duration) bool {
	select {
	case <-l.closed:
		return true
	case <-time.After(d):
		return false
	}
}
