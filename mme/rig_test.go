package mme

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/deadline"
	"github.com/covey-epc/covey/internal/fifo"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/journal"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

var update = flag.Bool("update", false, "rewrite the ladders in testdata")

var (
	testPLMN = eps.MustPLMN("001/01")
	testIMSI = eps.MustIMSI("001010000000001")
	epoch    = time.Date(2030, time.March, 1, 12, 0, 0, 0, time.UTC)
)

// rig is a core among scripted peers, with a clock that moves only when told.
// Every message passes through its codec.
type rig struct {
	testing.TB
	*core
	hss      *fakeHSS
	sgw      *fakeSGW
	cell     *cell
	queued   []event
	peers    deadline.Queue // the timers of the scripted peers
	outcomes []trace.Outcome
	ladder   []string
	state    string
	journal  *journal.Journal
	audit    *audit
}

func newRig(t testing.TB, change ...func(*Config)) *rig {
	cfg := DefaultConfig()
	for _, f := range change {
		f(&cfg)
	}
	r := &rig{TB: t}
	r.hss, r.sgw = newFakeHSS(r), &fakeSGW{rig: r, sessions: map[sessionKey]eps.IMSI{}}
	r.boot(cfg, epoch)
	r.cell = r.newCell(1, eps.TAI{PLMN: cfg.Networks[0].PLMN, TAC: 1}, false)
	r.ladder = nil
	return r
}

func (r *rig) boot(cfg Config, now time.Time) {
	hooks := trace.Hooks{OnOutcome: func(o trace.Outcome) { r.outcomes = append(r.outcomes, o) }}
	m, err := newCore(cfg, hooks, rand.NewChaCha8([32]byte{byte(len(r.outcomes))}), now)
	check.NoError(r, err)
	m.ports = ports{hss: r.hss, gtp: r.sgw, user: r.sgw, local: cfg.S11.Listen.Addr(), enqueue: func(e event) { r.queued = append(r.queued, e) }}
	r.core, r.audit = m, newAudit()
}

// keepState gives the core a state file.
func (r *rig) keepState() {
	if r.state == "" {
		r.state = filepath.Join(r.TempDir(), "state")
	}
	j, err := journal.Open(host.Machine{}, r.state, stateFormat, func(key uint64, value []byte) error {
		r.audit.records[key] = bytes.Clone(value)
		return r.restore(key, value)
	})
	check.NoError(r, err)
	check.NoError(r, r.checkState(j))
	r.auditRestored()
	r.journal = j
	r.Cleanup(func() { _ = j.Close() })
}

// crash replaces the core by one that has only the state file, and moves the modems to its new cell.
func (r *rig) crash(modems ...*modem) {
	check.NoError(r, r.journal.Close())
	r.queued, r.peers = nil, deadline.Queue{}
	r.boot(r.cfg, r.now)
	r.keepState()
	r.recover()
	r.cell = r.newCell(1, r.cell.tai, false)
	for _, u := range modems {
		u.cell = r.cell
	}
}

// newCommitter gives the core a real committer, which has yet to run.
func (r *rig) newCommitter(enqueue func(event)) *committer {
	r.cfg.State = filepath.Join(r.TempDir(), "state")
	c, err := openCommitter(r.core, enqueue, nil)
	check.NoError(r, err)
	return c
}

func (r *rig) note(from, to, what string) {
	r.ladder = append(r.ladder, fmt.Sprintf("%8s  %-6s -> %-6s  %s", r.now.Sub(epoch), from, to, what))
}

// settle runs turns until nothing is left to do at this instant.
func (r *rig) settle() {
	for again := true; again; {
		r.peers.Fire(r.now, r.peers.Len())
		events := r.queued
		r.queued = nil
		for _, e := range events {
			r.handle(e)
		}
		r.endTurn()
		r.store()
		r.sends, r.onceStored = dispatch(r.sends), enqueueAll(r.enqueue, r.onceStored)
		next, set := r.timers.Next()
		again = len(r.queued) > 0 || set && !next.After(r.now)
	}
}

// give hands the core an event, and settles.
func (r *rig) give(e event) {
	r.handle(e)
	r.settle()
}

func (r *rig) wait(d time.Duration) {
	for end := r.now.Add(d); r.now.Before(end); r.settle() {
		ours, _ := r.timers.Next()
		theirs, _ := r.peers.Next()
		r.now = fifo.Earliest(ours, theirs, end)
	}
}

// golden compares the messages so far with a ladder in testdata.
func (r *rig) golden(name string) {
	r.Helper()
	path, got := filepath.Join("testdata", name+".txt"), strings.Join(r.ladder, "\n")+"\n"
	if *update {
		check.NoError(r, os.WriteFile(path, []byte(got), 0o644))
	}
	want, err := os.ReadFile(path)
	check.NoError(r, err)
	if got != string(want) {
		r.Errorf("the ladder differs from %s:\n%s", path, got)
	}
}

func (r *rig) count(what string) (n int) {
	for _, line := range r.ladder {
		if strings.Contains(line, what) {
			n++
		}
	}
	return n
}

func (r *rig) reported(words string) {
	r.Helper()
	if !slices.ContainsFunc(r.outcomes, func(o trace.Outcome) bool { return strings.Contains(o.Detail, words) }) {
		r.Errorf("no outcome says %q: %+v", words, r.outcomes)
	}
}

// empty lets the clean-up timers run, and checks that nothing at all is left.
func (r *rig) empty() {
	r.Helper()
	r.groups.engine.Purge(r.now) // its grants are a cache
	r.wait(10 * time.Minute)
	left := len(r.byIMSI) + len(r.byTMSI) + len(r.byTEID) + len(r.conns) + r.timers.Len() + len(r.sgw.sessions) + r.load.admitted + len(r.groups.unsecured) +
		len(r.procedures) + len(r.unpaged) + len(r.mobility.leaving) + len(r.audit.records) + r.peers.Len()
	if left > 0 || r.counts != (counts{}) {
		r.Errorf("left over: %+v, %d M-TMSIs, %d timers, %d records, %d sessions at the SGW", r.stats(), len(r.byTMSI), r.timers.Len(), len(r.audit.records), len(r.sgw.sessions))
	}
}

// forgetsAll checks that a core whose eNB has gone ends with nothing, whatever it was sent.
func (r *rig) forgetsAll() {
	r.dropENB(r.cell.enb, "the test is over")
	r.wait(500 * 24 * time.Hour)
	r.empty()
}

// cell is a scripted eNB.
type cell struct {
	rig     *rig
	enb     *enb
	id      uint32
	tai     eps.TAI
	common  []s1ap.Message
	devices map[s1ap.ENBUEID]*modem
	lastID  s1ap.ENBUEID
	closed  bool
}

func (r *rig) newCell(id uint32, tai eps.TAI, nbIoT bool) *cell {
	c := &cell{rig: r, id: id, tai: tai, devices: map[s1ap.ENBUEID]*modem{}}
	c.enb = newENB(c)
	r.handle(associationUp{c.enb})
	c.send(&s1ap.S1SetupRequest{
		ENB: s1ap.GlobalENBID{PLMN: tai.PLMN, ID: id}, DRX: 128,
		TAs: []s1ap.SupportedTA{{TAC: tai.TAC, PLMNs: []eps.PLMN{tai.PLMN}, NBIoT: nbIoT}},
	})
	return c
}

func (c *cell) remote() netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 1, byte(c.id)}), 36412)
}

func (c *cell) streams() uint16 { return 4 }

func (c *cell) send(msg s1ap.Message) {
	c.rig.Helper()
	switch msg.(type) {
	case *s1ap.InitialUEMessage, *s1ap.UplinkNASTransport:
	default:
		c.rig.note("eNB", "MME", s1ap.Name(msg))
	}
	b, err := s1ap.Append(nil, msg)
	check.NoError(c.rig, err)
	c.sendBytes(b)
}

func (c *cell) sendBytes(b []byte) {
	msg, err := s1ap.Decode(b)
	c.rig.give(s1Messages{c.enb, []s1PDU{{message: msg, err: err}}})
}

func (c *cell) deliver(s send) {
	r := c.rig
	if s.message == nil {
		c.closed = true
		return
	}
	b, err := s1ap.Append(nil, s.message)
	check.NoError(r, err)
	msg, err := s1ap.Decode(b)
	check.NoError(r, err)
	ids := s1ap.IDsOf(msg)
	if ids.Any() == (s.stream == 0) {
		r.Errorf("%s went on stream %d", s1ap.Name(msg), s.stream)
	}
	if _, onlyNAS := msg.(*s1ap.DownlinkNASTransport); !onlyNAS {
		r.note("MME", "eNB", s1ap.Name(msg))
	}
	if u := c.devices[ids.ENBUEID]; ids.HasENB && u != nil {
		u.deliver(msg, ids.UEIDs)
	} else {
		c.common = append(c.common, msg)
	}
}

// take removes and returns the first T in a queue.
func take[T, M any](t testing.TB, queue *[]M) *T {
	t.Helper()
	for i, msg := range *queue {
		if found, ok := any(msg).(*T); ok {
			*queue = slices.Delete(*queue, i, i+1)
			return found
		}
	}
	t.Fatalf("no %T came, only %#v", (*T)(nil), *queue)
	return nil
}
