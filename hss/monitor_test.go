package hss

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/diameter/swx"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
)

// wantUnknown sends each request that can be told "user unknown".
func (p *peer) wantUnknown(i int, want diameter.Result) {
	p.Helper()
	network := s6a.Network{PLMN: plmn}
	for _, request := range []diameter.RequestBody{
		&s6a.AIR{IMSI: imsi(i), VisitedPLMN: plmn}, &s6a.AIR{IMSI: imsi(i), VisitedPLMN: plmn, Resync: &s6a.Resync{}},
		&s6a.VectorRequest{IMSI: imsi(i), Network: network}, &s6a.PageRequest{Group: s6a.GroupID{1}, Network: network},
		ulr(i), &s6a.PUR{IMSI: imsi(i)}, &s6a.NOR{IMSI: imsi(i)},
		&swx.MAR{IMSI: imsi(i), Scheme: swx.EAPAKA}, &swx.SAR{IMSI: imsi(i), Assignment: swx.Registration},
	} {
		if err := p.ask(request, nil); !errors.Is(err, want) {
			p.Errorf("%T: got %v, want %v", request, err, want)
		}
	}
	answer := new(s6a.GroupUpdateAnswer)
	err := p.ask(&s6a.GroupUpdate{Updates: []s6a.ULR{*ulr(i)}}, answer)
	if err == nil {
		err = answer.Results[0].Result
	}
	check.ErrorIs(p, err, want)
}

// On STATUS refused a member would doubt its KD, or erase a pending one, and show its IMSI to enrol again.
func TestAnEmptyDatabaseRefusesNoMember(t *testing.T) {
	mme := newRig(t, 0, "").start().peer("mme.localdomain")
	for _, body := range []group.Body{
		group.GrantRequest{Group: group.ID{1}, Net: group.LTE(plmn), Entries: make([]group.Entry, 1)},
		group.EnrolProof{IMSI: imsi(0)},
	} {
		_, err := mme.exchange(group.Common, body)
		check.ErrorIs(t, err, diameter.UnableToComply)
	}
}

func checkEmptyDatabase(t *testing.T, r *rig, db store.Store) {
	var log bytes.Buffer
	r.hooks.Log = slog.New(slog.NewTextHandler(&log, nil))
	mme := r.start().peer("mme.localdomain")
	check.Is(t, "the notes", len(r.hss.Notes()), 1)
	mme.wantUnknown(0, diameter.UnableToComply)
	check.Is(t, "the problems", len(r.hss.Problems()), 0)

	check.NoError(t, db.Add(t.Context(), storetest.Subscriber(0)))
	mme.wantUnknown(1, diameter.UserUnknown)
	check.Must(mme.air(s6a.AIR{IMSI: imsi(0)}))
	check.Is(t, "the notes with a subscriber", len(r.hss.Notes()), 0)

	check.NoError(t, db.Delete(t.Context(), imsis(0)))
	mme.wantUnknown(0, diameter.UnableToComply)
	check.NoError(t, db.Add(t.Context(), storetest.Subscriber(1)))
	check.Must(mme.register(1))
	check.Is(t, "the faults", r.hss.Stats().StoreFaults, 0)
	check.NoError(t, r.hss.Close())
	check.Is(t, "the warnings, for two empty spells", strings.Count(log.String(), "no subscribers"), 2)
}

func TestEmptyDatabaseGivesAPassingResult(t *testing.T) {
	r := newRig(t, 0, "")
	checkEmptyDatabase(t, r, r.db)
}

func TestTheLastSubscriberLearnsOfItsDeletion(t *testing.T) {
	r := newRig(t, 1, "")
	mme, other := r.start().peer("mme.localdomain"), r.peer("mme2.localdomain")
	check.Must(mme.register(0))
	check.NoError(t, r.db.Delete(t.Context(), imsis(0)))

	again := ulr(0)
	again.Flags &^= s6a.InitialAttach
	check.ErrorIs(t, mme.ask(again, nil), diameter.UserUnknown)
	check.ErrorIs(t, other.ask(again, nil), diameter.UnableToComply)
	answer := new(s6a.GroupUpdateAnswer)
	check.NoError(t, mme.ask(&s6a.GroupUpdate{Updates: []s6a.ULR{*again, *ulr(0)}}, answer))
	check.ErrorIs(t, answer.Results[0].Result, diameter.UserUnknown)
	check.ErrorIs(t, answer.Results[1].Result, diameter.UnableToComply)
}

// intercepted is a store whose session passes the error of each Lookup through after.
type intercepted struct {
	store.Store
	after func(error) error
}

type interceptedSession struct {
	store.Session
	after func(error) error
}

func (i intercepted) Serve(ctx context.Context) (store.Session, error) {
	s, err := i.Store.Serve(ctx)
	return interceptedSession{s, i.after}, err
}

func (i interceptedSession) Lookup(ctx context.Context, imsis []eps.IMSI) ([]store.Record, error) {
	records, err := i.Session.Lookup(ctx, imsis)
	return records, i.after(err)
}

type notingSession struct{ store.Session }

func (notingSession) Notes() []string { return []string{"it was a backup"} }

func TestNotesOfTheStoreAreShown(t *testing.T) {
	s := &Server{monitor: &monitor{Session: notingSession{}}}
	check.Is(t, "the notes", strings.Join(s.Notes(), "; "), "it was a backup")
}

func TestFirstSubscriberIsNeverCalledUnknown(t *testing.T) {
	r := newRig(t, 0, "")
	m := &monitor{db: r.db, log: slog.New(slog.DiscardHandler)}
	add := sync.OnceValue(func() error { return r.db.Add(t.Context(), storetest.Subscriber(0)) })
	m.Session = check.Must(intercepted{r.db, func(err error) error { return errors.Join(err, add()) }}.Serve(t.Context()))
	defer m.Close()
	m.empty.Store(true)
	check.Is(t, "the subscriber added during its look-up", check.Must(m.Lookup(t.Context(), imsis(0)))[0].IMSI, imsi(0))
}

func (r *rig) awaitProblem(words string) {
	r.Helper()
	eventually(r, "the problem", func() bool { return strings.Contains(strings.Join(r.hss.Problems(), ""), words) })
}

func (r *rig) awaitNoProblem() {
	r.Helper()
	eventually(r, "the problem's end", func() bool { return r.hss.Problems() == nil })
}

func TestIdleHSSNoticesALostOrHungDatabase(t *testing.T) {
	t.Parallel()
	var lost atomic.Bool
	var lock sync.Mutex
	r := newRig(t, 1, "")
	r.wrap = func(s store.Store) store.Store {
		return intercepted{s, func(err error) error {
			lock.Lock()
			defer lock.Unlock()
			if lost.Load() {
				return errors.New("the file is gone")
			}
			return err
		}}
	}
	check.Is(t, "the problems at first", len(r.start().hss.Problems()), 0)
	lost.Store(true)
	r.awaitProblem("the file is gone")
	lost.Store(false)
	r.awaitNoProblem()
	func() {
		lock.Lock()
		defer lock.Unlock()
		r.awaitProblem("does not answer")
	}()
	r.awaitNoProblem()
}

func TestFailedWriteIsAProblemUntilOneWorks(t *testing.T) {
	t.Parallel()
	var full atomic.Bool
	var failures atomic.Int32
	r := newRig(t, 1, "")
	r.wrap = func(s store.Store) store.Store {
		return faulty{s, func() error {
			if !full.Load() {
				return nil
			}
			failures.Add(1)
			return errors.New("disk full")
		}}
	}
	mme := r.start().peer("mme.localdomain")
	full.Store(true)
	check.ErrorIs(t, mme.ask(ulr(0), nil), diameter.TooBusy)
	r.awaitProblem("disk full")
	check.NoError(t, mme.ask(&swx.SAR{IMSI: imsi(0), Assignment: swx.Registration}, nil)) // which only reads
	eventually(t, "another probe", func() bool { return failures.Load() > 2 })
	check.Is(t, "the problems after a read", len(r.hss.Problems()), 1)
	full.Store(false)
	r.awaitNoProblem()
}

func TestIdleHSSNoticesAFullDisk(t *testing.T) {
	if !testenv.InMountNamespace(t) {
		return
	}
	r, disk := newRig(t, 1, ""), testenv.NewDisk(t, 8<<20)
	path := filepath.Join(disk.Dir, "covey.db")
	check.NoError(t, r.db.Backup(t.Context(), path))
	r.path = path
	r.start()
	disk.Fill(0)
	r.awaitProblem("full")
	disk.Free()
	r.awaitNoProblem()
}
