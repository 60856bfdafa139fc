package sqlite

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/internal/sealed"
)

const (
	// poll is how often an idle session looks for edits.
	poll = 20 * time.Millisecond
	// The log is folded when it has been still for foldRest, or has foldAt entries.
	foldRest = time.Second
	foldAt   = 1 << 20
	// maxTurn is the most calls that share a transaction.
	maxTurn = 1024
)

// session serves from memory. One goroutine owns that memory, and works in
// turns. A turn is a write transaction: it catches up with edits, runs every
// call that is waiting, appends their changes to the log as one row, and
// commits. Only then do the calls return. So the more calls there are, the
// more share each sync, and none can miss an edit that came before it.
type session struct {
	sealed.Mark
	db         *DB
	lock       *os.File
	signingKey ed25519.PrivateKey
	calls      chan *call
	news       news
	unfolded   atomic.Int64 // entries in the log

	closing <-chan struct{}
	cancel  context.CancelFunc
	running sync.WaitGroup

	// The owner's.
	memory
	entries []byte   // for this turn's row of the log
	undo    []func() // if this turn fails; SQNs need none, as skipping is safe
}

// call is work for the owner. An error from run fails the whole turn.
type call struct {
	run  func(*conn) error
	done chan error
}

// Serve implements [store.Store]. It fails with ErrServed if the file has a
// session already, in any process.
func (db *DB) Serve(ctx context.Context) (store.Session, error) {
	lock, err := lockServing(db.path)
	if err != nil {
		return nil, err
	}
	s := &session{db: db, lock: lock, calls: make(chan *call), news: news{ready: make(chan struct{}, 1)}}
	err = db.read(ctx, func(c *conn) (err error) {
		if s.signingKey, err = db.signingKey(c); err != nil {
			return err
		}
		return s.load(ctx, c)
	})
	if err == nil && len(s.mmes.byID) > store.ManyMMEs {
		err = db.write(s.pruneMMEs)
	}
	if err != nil {
		_ = lock.Close()
		return nil, fmt.Errorf("database %s: %w", db.path, err)
	}
	s.news.publish(&s.found)
	ctx, s.cancel = context.WithCancel(context.Background())
	s.closing = ctx.Done()
	s.running.Go(s.own)
	s.running.Go(func() { s.foldOften(ctx) })
	return s, nil
}

func (s *session) Close() error {
	s.cancel()
	s.running.Wait()
	_ = s.lock.Close() // fails only if closed before
	return nil
}

func (s *session) do(ctx context.Context, run func(*conn) error) error {
	c := &call{run, make(chan error, 1)}
	select {
	case s.calls <- c:
		return <-c.done
	case <-s.closing:
		return store.ErrClosed
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *session) own() {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		var calls []*call
		select {
		case <-s.closing:
			return
		case c := <-s.calls:
			calls = s.gather(c)
		case <-timer.C:
		}
		wait := poll
		if (len(calls) > 0 || s.behind()) && s.turn(calls) == nil && s.catchingUp() {
			wait = pause
		}
		timer.Reset(wait)
	}
}

func (s *session) gather(calls ...*call) []*call {
	for len(calls) < maxTurn {
		select {
		case c := <-s.calls:
			calls = append(calls, c)
		default:
			return calls
		}
	}
	return calls
}

// behind reports whether a turn has work even without calls.
func (s *session) behind() bool {
	if s.catchingUp() || len(s.entries) > 0 {
		return true
	}
	var revision int64
	err := s.db.withWriter(func(c *conn) error { return c.row("SELECT revision FROM meta").Scan(&revision) })
	return err == nil && revision != s.revision
}

func (s *session) turn(calls []*call) error {
	err := s.db.write(func(c *conn) error {
		if err := s.catchUp(c); err != nil {
			return err
		}
		for _, call := range calls {
			if err := call.run(c); err != nil {
				return err
			}
		}
		if len(s.entries) == 0 {
			return nil
		}
		return c.exec("INSERT INTO log (entries) VALUES (?)", s.entries)
	})
	if err != nil {
		for _, undo := range slices.Backward(s.undo) {
			undo()
		}
	} else {
		s.unfolded.Add(int64(len(s.entries) / entrySize))
	}
	clear(s.undo)
	s.entries, s.undo = s.entries[:0], s.undo[:0]
	s.news.publish(&s.found)
	for _, call := range calls {
		call.done <- err
	}
	return err
}

func (s *session) foldOften(ctx context.Context) {
	tick := time.NewTicker(foldRest)
	defer tick.Stop()
	for before := int64(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		// A fold that fails loses nothing, and the turns report the disk's fault.
		n := s.unfolded.Load()
		if (n >= foldAt || n > 0 && n == before) && s.db.fold(ctx) == nil {
			s.unfolded.Add(-n)
		}
		before = n
	}
}

// each runs f on the subscribers of a batch that exist.
func (s *session) each(ctx context.Context, n int, imsi func(int) eps.IMSI, f func(*conn, int, *row) error) error {
	return s.do(ctx, func(c *conn) error {
		if err := s.freshen(c, n, imsi); err != nil {
			return err
		}
		for i := range n {
			if r := s.rows[imsi(i)]; r.exists() {
				if err := f(c, i, r); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

func (s *session) Lookup(ctx context.Context, imsis []eps.IMSI) ([]store.Record, error) {
	records := make([]store.Record, len(imsis))
	return records, s.each(ctx, len(imsis), func(i int) eps.IMSI { return imsis[i] }, func(_ *conn, i int, r *row) error {
		records[i] = s.record(r)
		return nil
	})
}

func (s *session) Reserve(ctx context.Context, draws []store.Draw) error {
	for i := range draws {
		draws[i].Found = false
	}
	return s.each(ctx, len(draws), func(i int) eps.IMSI { return draws[i].IMSI }, func(_ *conn, i int, r *row) error {
		rec := store.Record{GroupID: r.gid, Slot: r.slot}
		rec.Credentials, rec.AMF, rec.SQN = r.credentials, r.amf, r.sqn
		rec.Group, rec.Suspended, rec.Subscription.Barred = s.groupOf(r), r.suspended, r.profile.Barred
		r.sqn = draws[i].Apply(&rec)
		s.entries = appendEntry(s.entries, r)
		return nil
	})
}

func (s *session) Relocate(ctx context.Context, moves []store.Move) error {
	for i := range moves {
		moves[i].Found, moves[i].Done = false, false
	}
	return s.each(ctx, len(moves), func(i int) eps.IMSI { return moves[i].IMSI }, func(c *conn, i int, r *row) error {
		rec := s.record(r)
		to := moves[i].Apply(&rec)
		if to == rec.Location {
			return nil
		}
		if to.MME.Host != "" && s.mmes.byNode[to.MME] == 0 {
			undo, err := s.mmes.add(c, to.MME)
			if err != nil {
				return err
			}
			s.undo = append(s.undo, undo)
		}
		from := r.place
		s.undo = append(s.undo, func() { r.place = from })
		r.place = s.mmes.place(to)
		s.entries = appendEntry(s.entries, r)
		return nil
	})
}

func (s *session) MMEs(ctx context.Context) (nodes []store.Node, err error) {
	err = s.do(ctx, func(*conn) error {
		nodes = slices.Collect(maps.Keys(s.mmes.byNode))
		return nil
	})
	return nodes, err
}

func (s *session) SigningKey(context.Context) (ed25519.PrivateKey, error) { return s.signingKey, nil }
