package sqlite

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"maps"
	"runtime"
	"sync"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
)

const maxLoaders = 8

// loader fills a session's memory. Reading a row costs far more than keeping
// it, so several connections take ranges of IMSIs in turn.
type loader struct {
	*session
	log overlay

	claiming sync.Mutex
	claimed  eps.IMSI // the end of the last range
	keeping  sync.Mutex
}

func (s *session) load(ctx context.Context, c *conn) (err error) {
	var count int
	if err := c.row("SELECT revision, subscribers FROM meta").Scan(&s.revision, &count); err != nil {
		return err
	}
	s.reader, s.rows = s.db.newReader(), make(map[eps.IMSI]*row, count)
	s.mmes, err = loadMMEs(c)
	if err != nil {
		return err
	}
	if err := cmp.Or(s.loadGroups(c), s.reader.loadProfiles(c)); err != nil {
		return err
	}
	s.found = store.Changes{}
	l := &loader{session: s}
	l.log, _, err = readLog(c, 0, lastIMSI)
	if err != nil {
		return err
	}
	s.unfolded.Store(int64(len(l.log.last)))
	s.former = maps.Clone(l.log.former)

	var helpers sync.WaitGroup
	errs := make([]error, min(runtime.GOMAXPROCS(0), maxLoaders, 1+count/chunk))
	for i := 1; i < len(errs); i++ {
		helpers.Go(func() { errs[i] = s.db.read(ctx, func(c *conn) error { return l.work(ctx, c) }) })
	}
	errs[0] = l.work(ctx, c)
	helpers.Wait()
	return cmp.Or(errs...)
}

// work leaves it all to the others if its snapshot is of a later edit.
func (l *loader) work(ctx context.Context, c *conn) error {
	var (
		revision int64
		untidy   bool
	)
	if err := c.row("SELECT revision, untidy FROM meta").Scan(&revision, &untidy); err != nil || revision != l.revision {
		return err
	}
	rd := l.db.newReader()
	rd.profiles = maps.Clone(l.reader.profiles)
	if !untidy {
		rd.table = "subscribers" // which spares a search for each row
	}
	for {
		after, last, err := l.claim(c)
		if err := cmp.Or(err, ctx.Err()); err != nil || after == last {
			return err
		}
		rows := make([]row, 0, chunk)
		err = rd.scan(c, func(stored *namedRow) error {
			l.log.apply(&stored.row)
			rows = append(rows, stored.row)
			return nil
		}, "WHERE s.imsi > ? AND s.imsi <= ?", int64(after), int64(last))
		if err != nil {
			return err
		}
		l.keep(rows)
	}
}

// claim returns the next range, which is empty after the last.
func (l *loader) claim(c *conn) (after, last eps.IMSI, err error) {
	l.claiming.Lock()
	defer l.claiming.Unlock()
	after = l.claimed
	err = c.row("SELECT imsi FROM subscribers WHERE imsi > ? ORDER BY imsi LIMIT 1 OFFSET ?", int64(after), chunk-1).Scan(&l.claimed)
	if errors.Is(err, sql.ErrNoRows) {
		l.claimed, err = lastIMSI, nil
	}
	return after, l.claimed, err
}

func (l *loader) keep(rows []row) {
	l.keeping.Lock()
	defer l.keeping.Unlock()
	for i := range rows {
		r := &rows[i]
		l.rows[r.imsi] = r
		l.addMember(r)
		if e, ok := l.log.last[r.imsi]; ok && e.key != r.key {
			l.former[e.card] = max(l.former[e.card], e.sqn)
		}
		if at := l.mmes.location(r.place); at.Active() && (!r.exists() || r.profile.Barred) {
			l.report(store.Record{Subscriber: store.Subscriber{IMSI: r.imsi}, Location: at}, r)
		}
	}
}
