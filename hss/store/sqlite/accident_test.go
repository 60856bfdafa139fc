package sqlite

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/internal/seqskip"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/lockedfile"
)

// heavyUse is more than any margin that is not measured.
const heavyUse = 10 * seqskip.Least

func copyFile(t *testing.T, from, to string) {
	t.Helper()
	check.NoError(t, os.WriteFile(to, check.Must(os.ReadFile(from)), private))
}

// copyAll returns the name of a copy of a database and the files beside it. Of
// one that is being served, that is what a crash would leave.
func copyAll(t *testing.T, path string) string {
	t.Helper()
	dir := t.TempDir()
	for _, f := range check.Must(os.ReadDir(filepath.Dir(path))) {
		copyFile(t, filepath.Join(filepath.Dir(path), f.Name()), filepath.Join(dir, f.Name()))
	}
	return filepath.Join(dir, filepath.Base(path))
}

func remove(t *testing.T, path string, suffixes ...string) {
	t.Helper()
	for _, suffix := range suffixes {
		check.NoError(t, ignoreMissing(os.Remove(path+suffix)))
	}
}

func notes(s store.Session) string { return strings.Join(s.(*session).Notes(), "\n") }

func wantText(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got error %v, want one with %q", err, part)
		}
	}
}

func reserveError(t *testing.T, s store.Session) error {
	return s.Reserve(t.Context(), []store.Draw{{IMSI: storetest.IMSI(0), Count: 1}})
}

// past is a database that has been served twice, with what an accident may put in its place.
type past struct {
	path, backup, older string
	next                uint64 // of subscriber 0
	group               store.Group
}

// newPast ends with a crash or a stop. Subscriber 2 came after the copies.
func newPast(t *testing.T, crash bool, use int) *past {
	db := withFleet(t, 2, nil)
	p := &past{backup: tempPath(t), older: tempPath(t)}
	s := serve(t, db)
	draw(t, s, 0, 5)
	check.NoError(t, errors.Join(s.Close(), db.Backup(t.Context(), p.backup), db.Close()))
	copyFile(t, db.path, p.older)

	db = openAt(t, db.path, nil)
	check.NoError(t, db.Add(t.Context(), storetest.Subscriber(2)))
	s = serve(t, db)
	draw(t, s, 2, use)
	p.next = draw(t, s, 0, use) + uint64(use)
	check.NoError(t, s.SaveState(t.Context(), check.Must(db.Group(t.Context(), "g")).ID, store.State{Epoch: store.Epoch(use)}))
	p.group = check.Must(db.Group(t.Context(), "g"))
	copied := func(*conn) error {
		p.path = copyAll(t, db.path)
		return nil
	}
	if crash {
		check.NoError(t, db.withWriter(copied)) // so that no fold is under way
	} else {
		check.NoError(t, errors.Join(s.Close(), db.Close(), copied(nil)))
	}
	return p
}

func (p *past) importAgain(t *testing.T) {
	check.Must(Import(t.Context(), p.path, Options{}, storetest.Fleet(2), store.ImportOptions{Group: "g"}))
}

func TestNoAccidentReusesAnSQN(t *testing.T) {
	const stopped, crashed = false, true
	all := []string{"", "-wal", "-shm", witnessSuffix}
	for _, c := range []struct {
		name     string
		crash    bool
		use      int // without the witness, only the least margin is sure
		accident func(*testing.T, *past)
		note     string
	}{
		{"backup in place", stopped, heavyUse, func(t *testing.T, p *past) { copyFile(t, p.backup, p.path) }, "is a backup"},
		{"backup beside a newer WAL", crashed, heavyUse, func(t *testing.T, p *past) { copyFile(t, p.backup, p.path) }, "is a backup"},
		{"backup alone", stopped, 1000, func(t *testing.T, p *past) { remove(t, p.path, all...); copyFile(t, p.backup, p.path) }, "is a backup"},
		{"older copy", stopped, heavyUse, func(t *testing.T, p *past) { copyFile(t, p.older, p.path) }, "is older"},
		{"older copy beside a newer WAL", crashed, heavyUse, func(t *testing.T, p *past) { copyFile(t, p.older, p.path) }, "is older"},
		{"older copy alone", stopped, 1000, func(t *testing.T, p *past) { remove(t, p.path, all...); copyFile(t, p.older, p.path) }, "old copy"},
		{"WAL removed", crashed, heavyUse, func(t *testing.T, p *past) { remove(t, p.path, "-wal") }, "lost its -wal"},
		{"all beside it removed", crashed, 1000, func(t *testing.T, p *past) { remove(t, p.path, all[1:]...) }, "old copy"},
		{"deleted and imported again", stopped, heavyUse, func(t *testing.T, p *past) { remove(t, p.path, ""); p.importAgain(t) }, "replaced another"},
		{"the same after a crash", crashed, heavyUse, func(t *testing.T, p *past) { remove(t, p.path, ""); p.importAgain(t) }, "replaced another"},
	} {
		t.Run(c.name, func(t *testing.T) {
			p := newPast(t, c.crash, c.use)
			c.accident(t, p)
			db := openAt(t, p.path, nil)
			check.Must(db.Check(t.Context()))
			s := serve(t, db)
			if got := notes(s); !strings.Contains(got, c.note) || !strings.Contains(got, db.path) {
				t.Errorf("the notes are %q", got)
			}
			check.Must(db.Import(t.Context(), store.Stream(storetest.Subscriber(2)), store.ImportOptions{}))
			for i, next := range map[int]uint64{0: p.next, 2: uint64(c.use) + 1} {
				if got := draw(t, s, i, 1); got < next || got >= 1<<28 {
					t.Errorf("subscriber %d goes on at %d, and was at %d", i, got, next)
				}
			}
			if g := check.Must(db.Group(t.Context(), "g")); g.Epoch <= p.group.Epoch || g.Rekeys == 0 {
				t.Errorf("the group is %+v, and was at epoch %d", g, p.group.Epoch)
			}

			last := draw(t, s, 0, 1)
			check.NoError(t, s.Close())
			s = serve(t, db)
			if got := draw(t, s, 0, 1); got != last+1 || notes(s) != "" {
				t.Errorf("the next start goes from %d to %d, and notes %q", last, got, notes(s))
			}
		})
	}
}

func TestLostBarIsReported(t *testing.T) {
	db := withFleet(t, 1, nil)
	s := serve(t, db)
	check.NoError(t, store.Bar(t.Context(), db, storetest.IMSIs(0), true))
	check.Must(s.Lookup(t.Context(), nil))
	crashed := copyAll(t, db.path)
	remove(t, crashed, "-wal")
	if got := notes(serve(t, openAt(t, crashed, nil))); !strings.Contains(got, "such as bars") {
		t.Errorf("the notes are %q", got)
	}
}

// A lab may start each run from one copy. Skips that added up each other would
// soon go round, and then repeat themselves.
func TestCopiesPutBackAgainAndAgain(t *testing.T) {
	for name, putBack := range map[string]func(t *testing.T, p *past, round int){
		"one copy":    func(t *testing.T, p *past, _ int) { copyFile(t, p.older, p.path) },
		"two in turn": func(t *testing.T, p *past, round int) { copyFile(t, []string{p.older, p.backup}[round%2], p.path) },
		"restored":    func(t *testing.T, p *past, _ int) { restore(t, p.backup, p.path) },
		"two databases in turn": func(t *testing.T, p *past, round int) {
			check.NoError(t, os.Rename(p.path, fmt.Sprint(p.path, round%2)))
			check.NoError(t, ignoreMissing(os.Rename(fmt.Sprint(p.path, 1-round%2), p.path)))
			p.importAgain(t)
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPast(t, false, 1000)
			for round := range 6 {
				putBack(t, p, round)
				db := openAt(t, p.path, nil)
				s := serve(t, db)
				first := draw(t, s, 0, 1000)
				if first < p.next || first > p.next+2*seqskip.Least {
					t.Fatalf("in round %d, SEQ %d follows %d", round, first, p.next)
				}
				p.next = first + 1000
				check.NoError(t, errors.Join(s.Close(), db.Close()))
			}
		})
	}
}

// Subscriber 1 is idle between the copies, so the later one gives it no lead.
func TestLaterCopyPutBackAfterAnEarlierOne(t *testing.T) {
	p, later := newPast(t, false, heavyUse), tempPath(t)
	copyFile(t, p.path, later)
	var last uint64
	for _, from := range []string{p.older, later} {
		copyFile(t, from, p.path)
		db := openAt(t, p.path, nil)
		s := serve(t, db)
		got := draw(t, s, 1, 1)
		if got <= last {
			t.Errorf("SEQ %d follows %d", got, last)
		}
		last = got
		check.NoError(t, errors.Join(s.Close(), db.Close()))
	}
}

func TestMovingOrCrashingIsNoSetback(t *testing.T) {
	for crash, most := range map[bool]uint64{false: 0, true: tallyMost + limitStep} {
		p := newPast(t, crash, heavyUse)
		db := openAt(t, p.path, nil)
		s := serve(t, db)
		if got := draw(t, s, 0, 1); got < p.next || got > p.next+most || notes(s) != "" {
			t.Errorf("after a crash (%v), SEQ goes from %d to %d, with notes %q", crash, p.next, got, notes(s))
		}
		if g := check.Must(db.Group(t.Context(), "g")); g != p.group || check.Must(db.Count(t.Context())) != 3 {
			t.Errorf("the group is %+v, and was %+v", g, p.group)
		}
		check.NoError(t, db.Add(t.Context(), storetest.Card(9, 0, 7)))
		if got := draw(t, s, 9, 1); got != 7 {
			t.Errorf("a new card starts at %d", got)
		}
	}
}

func TestNoJumpIsTooFarForACard(t *testing.T) {
	for _, limit := range []uint64{seqskip.Span, 2*seqskip.Span - 1, 1 << 28, 1<<40 + 5} {
		for _, id := range []int64{1, 2} {
			if got := (history{id: 1}).against(reached{ID: id, Turn: 1, Limit: limit}).margin; got < seqskip.Span || got > seqskip.Most {
				t.Errorf("a margin of %d for %d", got, limit)
			}
		}
	}
}

func TestFilesLostUnderTheHSS(t *testing.T) {
	for name, accident := range map[string]func(t *testing.T, path, older string){
		"WAL removed":    func(t *testing.T, path, _ string) { remove(t, path, "-wal") },
		"index removed":  func(t *testing.T, path, _ string) { remove(t, path, "-shm") },
		"file removed":   func(t *testing.T, path, _ string) { remove(t, path, "") },
		"all removed":    func(t *testing.T, path, _ string) { remove(t, path, "", "-wal", "-shm", witnessSuffix) },
		"renamed over":   func(t *testing.T, path, older string) { check.NoError(t, os.Rename(older, path)) },
		"copied over":    func(t *testing.T, path, older string) { copyFile(t, older, path) },
		"cut to nothing": func(t *testing.T, path, _ string) { check.NoError(t, os.Truncate(path, 0)) },
	} {
		t.Run(name, func(t *testing.T) {
			p := newPast(t, false, 10)
			db := openAt(t, p.path, nil)
			s := serve(t, db)
			next := draw(t, s, 0, heavyUse) + heavyUse
			check.NoError(t, db.withWriter(func(*conn) error { accident(t, db.path, p.older); return nil }))
			wantText(t, reserveError(t, s), db.path, "while in use")
			wantText(t, db.Add(t.Context(), storetest.Subscriber(7)), db.path, "while in use")
			check.NoError(t, errors.Join(s.Close(), db.Close()))

			if emptied(p.path) {
				remove(t, p.path, "")
			}
			p.importAgain(t)
			db = openAt(t, p.path, nil)
			check.Must(db.Check(t.Context()))
			got := draw(t, serve(t, db), 0, 1)
			if got < next || strings.HasPrefix(name, "WAL") && got > next+tallyMost+limitStep {
				t.Errorf("SEQ %d follows %d", got, next)
			}
		})
	}
}

func TestNoRemovalLetsInASecondHSS(t *testing.T) {
	for _, suffix := range []string{witnessSuffix, ""} {
		db := withFleet(t, 1, nil)
		s := serve(t, db)
		remove(t, db.path, suffix)
		_, err := openAt(t, db.path, nil).Serve(t.Context())
		check.ErrorIs(t, err, ErrServed)
		if suffix == witnessSuffix {
			draw(t, s, 0, 1)
			check.Must(os.Stat(db.path + witnessSuffix))
		}
	}
}

// Two descriptors are to the kernel what two processes are.
func TestLocksHoldAgainstOtherProcesses(t *testing.T) {
	db := withFleet(t, 1, nil)
	s := serve(t, db)
	other := &handle{file: check.Must(os.OpenFile(db.path, os.O_RDWR, 0))}
	defer other.file.Close()
	_, err := other.try(serveLock)
	check.ErrorIs(t, err, lockedfile.ErrLocked)
	check.NoError(t, s.Close())
	check.Must(other.try(serveLock))()

	unlock := check.Must(other.try(editLock))
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	check.ErrorIs(t, db.Rekey(ctx, "g"), context.DeadlineExceeded)
	unlock()
	check.NoError(t, db.Rekey(t.Context(), "g"))
}

func TestHSSThatWasTakenOverStops(t *testing.T) {
	db := withFleet(t, 1, nil)
	s := serve(t, db)
	execute(t, db, "UPDATE meta SET session = 2")
	wantText(t, reserveError(t, s), db.path, "another HSS")
}

func TestEmptiedFileIsRefused(t *testing.T) {
	p := newPast(t, false, heavyUse)
	check.NoError(t, os.Truncate(p.path, 0))
	t.Chdir(filepath.Dir(p.path))
	_, err := Open(filepath.Base(p.path), Options{})
	check.ErrorIs(t, err, errEmptied)
	wantText(t, err, p.path, "covey db restore")

	check.Must(Restore(t.Context(), p.backup, p.path, RestoreOptions{}))
	s := serve(t, openAt(t, p.path, nil))
	if got := draw(t, s, 0, 1); got < p.next || notes(s) != "" {
		t.Errorf("SEQ %d follows %d, with notes %q", got, p.next, notes(s))
	}
}

// holdWriteLock does what a stopped import does, until it is told to resume.
func holdWriteLock(t *testing.T, path string) (resume func()) {
	other := openAt(t, path, nil)
	check.NoError(t, other.withWriter(func(c *conn) error { return c.execWhenFree("BEGIN IMMEDIATE") }))
	return func() { execute(t, other, "ROLLBACK") }
}

func TestServiceGoesOnWithoutTheWriteLock(t *testing.T) {
	db := withFleet(t, 1, nil)
	s, id, mme := serve(t, db), check.Must(db.Group(t.Context(), "g")).ID, store.Node{Host: "a"}
	resume := holdWriteLock(t, db.path)
	next := draw(t, s, 0, heavyUse) + heavyUse
	moves := []store.Move{{IMSI: storetest.IMSI(0), MME: mme}}
	check.NoError(t, s.Relocate(t.Context(), moves))
	if !moves[0].Done || moves[0].Credentials != storetest.Subscriber(0).Credentials {
		t.Errorf("the move is %+v", moves[0])
	}
	err := s.SaveState(t.Context(), id, store.State{Epoch: 1})
	wantText(t, err, db.path, "write lock")
	if !strings.Contains(notes(s), "write lock") {
		t.Errorf("the notes are %q", notes(s))
	}
	check.Must(openAt(t, db.path, nil).Get(t.Context(), storetest.IMSI(0)))

	if got := draw(t, serve(t, openAt(t, copyAll(t, db.path), nil)), 0, 1); got < next {
		t.Errorf("after a crash, SEQ %d follows %d", got, next)
	}

	resume()
	check.NoError(t, s.SaveState(t.Context(), id, store.State{Epoch: 1}))
	if got := check.Must(db.Get(t.Context(), storetest.IMSI(0))); got.SQN != aka.NewSQN(next, 0) || got.Location.MME != mme || notes(s) != "" {
		t.Errorf("the file has SEQ %d at %+v, with notes %q", got.SQN.SEQ(), got.Location, notes(s))
	}
}

func TestCancelEndsAnImport(t *testing.T) {
	const n = 3 * chunk
	db := withFleet(t, 1, nil)
	for _, stage := range []string{"reading", "sorting", "writing", "waiting", "publishing"} {
		ctx, cancel := context.WithCancel(t.Context())
		resume, further := func() {}, false
		_, err := db.Import(ctx, func(yield func(store.Subscriber, error) bool) {
			for i := n - 1; i >= 0 && yield(storetest.Subscriber(i), nil); i-- {
				further = ctx.Err() != nil
				if stage == "reading" || stage == "sorting" && i == 0 {
					cancel()
				}
			}
		}, store.ImportOptions{Progress: func(done, _ int) {
			further = further || ctx.Err() != nil
			switch {
			case stage == "writing" && done == chunk+1, stage == "publishing" && done == n:
				cancel()
			case stage == "waiting" && done == chunk+1:
				resume = holdWriteLock(t, db.path)
				time.AfterFunc(50*time.Millisecond, cancel)
			}
		}})
		resume()
		cancel()
		check.ErrorIs(t, err, context.Canceled)
		if sum := check.Must(db.Check(t.Context())); sum.Subscribers != 1 || further {
			t.Errorf("cancelled while %s, the import went further (%v), or left %+v", stage, further, sum)
		}
	}
}

func FuzzWitness(f *testing.F) {
	f.Add(encodeRecord(reached{1, 2, 3, 4, 5, 6}))
	f.Add([]byte{witnessFormat, 0})
	f.Fuzz(func(t *testing.T, file []byte) {
		r := check.Must(readRecord[reached](strings.NewReader(string(file)), 0))
		if r != (reached{}) && !strings.HasPrefix(string(file), string(encodeRecord(r))) {
			t.Errorf("%x reads as %+v", file, r)
		}
	})
}

func TestParentOfALinkedDirectoryIsItsOwn(t *testing.T) {
	dir, link := t.TempDir(), filepath.Join(t.TempDir(), "link")
	check.NoError(t, os.Mkdir(filepath.Join(dir, "below"), 0o700))
	check.NoError(t, os.Symlink(filepath.Join(dir, "below"), link))
	t.Chdir(link)
	check.NoError(t, openAt(t, "../covey.db", nil).Backup(t.Context(), "../copy.db"))
	check.Must(os.Stat(filepath.Join(dir, "covey.db")))
	check.Must(os.Stat(filepath.Join(dir, "copy.db")))
}
