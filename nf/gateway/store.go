package gateway

import (
	"net/netip"

	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/journal"
)

const (
	stateKind    = "gateway"
	stateVersion = 1
	// maxWaiting bounds the messages that wait for a slow disk.
	maxWaiting = 1 << 15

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

type counters map[netip.AddrPort]gtp.Optional[gtp.RestartCounter]

// restore returns our restart counter, and those that the MMEs had.
func (g *Server) restore() (own gtp.RestartCounter, mmes counters, err error) {
	if g.cfg.StateFile == "" {
		return gtp.FreshRestartCounter(), nil, nil
	}
	mmes = counters{}
	g.wake = make(chan struct{}, 1)
	g.journal, err = journal.Open(g.cfg.StateFile, stateKind, stateVersion, func(key uint64, record []byte) error {
		return g.load(key, record, mmes)
	})
	if err != nil {
		return 0, nil, err
	}
	if len(g.dirty) > 0 {
		g.log.Warn("dropped stored devices whose APN or pool is no longer configured", "devices", len(g.dirty))
		g.wakeCommitter()
	}
	g.loops.Go(g.keepCommitting)
	if meta := g.journal.Meta(); len(meta) == 1 {
		return gtp.RestartCounter(meta[0]), mmes, nil
	}
	own = gtp.FreshRestartCounter()
	return own, mmes, g.journal.SetMeta([]byte{byte(own)})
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

func (g *Server) commit() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.s11 == nil { // Start has failed
		return nil
	}
	dirty, waiting := g.dirty, g.waiting
	g.dirty, g.waiting = nil, nil
	g.batch.Reset()
	var record []byte
	for _, d := range dirty {
		if d.dirty = false; g.alive(d) {
			record = appendDevice(record[:0], d, g.s11.PeerCounter(d.mme.Value()))
			g.batch.Put(uint64(d.teid), record)
		} else if g.byTEID[d.teid] == nil {
			g.batch.Delete(uint64(d.teid))
		}
	}
	g.mu.Unlock()
	err := g.journal.Commit(&g.batch)
	g.mu.Lock()
	if err != nil && !g.failing {
		g.log.Error("new sessions are refused until the state file can be written", "error", err)
	} else if err == nil && g.failing {
		g.log.Info("the state file can be written again")
	}
	if g.failing = err != nil; g.failing {
		for _, d := range dirty {
			g.save(d)
		}
		waiting, g.waiting = append(waiting, g.waiting...), nil
	}
	for _, f := range waiting {
		f()
	}
	return err
}
