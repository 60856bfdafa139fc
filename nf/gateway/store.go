package gateway

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/journal"
)

const (
	stateKind = "gateway"
	// Version 2 adds notices, and the form of stateMeta.
	stateVersion = 2
	// maxWaiting bounds the messages that wait for a slow disk.
	maxWaiting = 1 << 15
	// probeSize is the room that a disk must have to count as working again.
	probeSize = 64 << 10

	cannotStore = "the state file cannot be written"
	slowDisk    = "too many messages wait for the state file"
)

// A store commits changed devices in groups. Messages wait for the commit, and
// then leave in their order.
type store struct {
	journal *journal.Journal // nil without a state file
	wake    chan struct{}
	dirty   []*device
	waiting []func()
	failing bool // the last commit failed
	batch   journal.Batch
}

// save notes that a device has changed or is gone.
func (g *Server) save(d *device) {
	if g.wake != nil && !d.dirty {
		d.dirty, g.dirty = true, append(g.dirty, d)
		if !g.failing {
			g.wakeCommitter()
		}
	}
}

// afterCommit runs f, with the lock held, when the changes so far are durable.
// While the file cannot be written, sessions are served from memory.
func (g *Server) afterCommit(f func()) {
	if g.journal == nil || g.failing {
		f()
		return
	}
	g.waiting = append(g.waiting, f)
	g.wakeCommitter()
}

func (g *Server) wakeCommitter() {
	select {
	case g.wake <- struct{}{}:
	default:
	}
}

func (g *Server) keepCommitting() {
	for {
		select {
		case <-g.done:
			return
		case <-g.wake:
			_ = g.commit() // which logs it
		}
	}
}

// stage moves the changes so far into the batch, and returns them.
func (g *Server) stage(counterOf func(netip.AddrPort) gtp.Optional[gtp.RestartCounter]) (dirty []*device, unsaved []*notice) {
	dirty, unsaved = g.dirty, g.unsaved
	g.dirty, g.unsaved = nil, nil
	g.batch.Reset()
	var record []byte
	for _, d := range dirty {
		d.dirty = false
		if g.alive(d) {
			record = appendDevice(record[:0], d, counterOf(d.mme.Value()))
			g.batch.Put(uint64(d.teid), record)
		} else if g.byTEID[d.teid] == nil {
			g.batch.Delete(uint64(d.teid))
		}
	}
	for _, n := range unsaved {
		if g.unanswered[n.bearerName] == n {
			record = appendNotice(record[:0], n, counterOf(n.mme.Value()))
			g.batch.Put(n.key, record)
		} else {
			g.batch.Delete(n.key)
		}
	}
	return dirty, unsaved
}

func (g *Server) commit() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.s11 == nil { // Start has failed
		return nil
	}
	dirty, unsaved := g.stage(g.s11.PeerCounter)
	waiting := g.waiting
	g.waiting = nil
	if g.failing && !g.closing { // a full disk may still take a few bytes
		g.batch.Put(0, make([]byte, probeSize))
		g.batch.Delete(0)
	}
	g.mu.Unlock()
	g.commitBegan.Store(new(time.Now()))
	err := g.journal.Commit(&g.batch)
	g.commitBegan.Store(nil)
	g.mu.Lock()
	g.noteDisk(err)
	if g.failing {
		for _, d := range dirty {
			g.save(d)
		}
		g.unsaved = append(unsaved, g.unsaved...)
		waiting, g.waiting = append(waiting, g.waiting...), nil
	}
	for _, f := range waiting {
		f()
	}
	return err
}

// noteDisk takes the outcome of a commit.
func (g *Server) noteDisk(err error) {
	if err != nil && !g.failing {
		g.log.Error("new sessions are refused until the state file can be written", "error", err)
		g.diskProblem.set(fmt.Sprintf("new sessions are refused, since %s: %v", cannotStore, err))
	} else if err == nil && g.failing {
		g.log.Info("the state file can be written again")
		g.diskProblem.set("")
	}
	g.failing = err != nil
}
