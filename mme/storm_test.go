package mme

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/hssclient"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/deadline"
	"github.com/covey-epc/covey/internal/fifo"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// storm is a fleet with the standard's timers around a core with its default
// limits, in virtual time. One station is slow, which fixes the capacity.
type storm struct {
	*rig
	events                       deadline.Queue
	chance                       *rand.Rand
	processor, vectors, sessions station
	overload                     *s1ap.OverloadStart
	attempts                     map[s1ap.ENBUEID]*attempt
	attached                     []time.Time
}

// station serves jobs in order, each in the same time.
type station struct {
	cost time.Duration
	free time.Time
}

// join returns how long a job that comes now takes.
func (s *station) join(now time.Time) time.Duration {
	if s.free.Before(now) {
		s.free = now
	}
	s.free = s.free.Add(s.cost)
	return s.free.Sub(now)
}

func (s *storm) in(d time.Duration, f func()) { s.events.Set(new(deadline.Timer), s.now.Add(d), f) }

// run goes on until done, and reports whether that came within limit.
func (s *storm) run(limit time.Duration, done func() bool) bool {
	for end := s.now.Add(limit); !done(); s.ladder, s.outcomes = nil, nil {
		ours, _ := s.events.Next()
		theirs, _ := s.timers.Next()
		s.now = fifo.Earliest(ours, theirs, end)
		if s.now.Equal(end) {
			return false
		}
		s.events.Fire(s.now, 1)
		s.settle()
	}
	return true
}

type slowHSS struct {
	*fakeHSS
	storm *storm
}

// serve works even for a request that has timed out, as a real HSS would.
func (h slowHSS) serve(answer, timeOut func()) {
	if took, limit := h.storm.vectors.join(h.rig.now), 5*time.Second; took < limit {
		h.storm.in(took, answer)
	} else {
		h.storm.in(limit, timeOut)
	}
}

func (h slowHSS) Vector(q hssclient.Query, done func(hssclient.Vector, error)) {
	h.serve(func() { h.fakeHSS.Vector(q, done) }, func() { done(hssclient.Vector{}, diameter.ErrTimeout) })
}

func (h slowHSS) UpdateLocation(_ hssclient.Update, done func(s6a.ULA, error)) {
	h.serve(func() { done(s6a.ULA{Subscription: &h.subscription}, nil) }, func() { done(s6a.ULA{}, diameter.ErrTimeout) })
}

// slowSGW keeps no sessions, as only its pace matters.
type slowSGW struct {
	*fakeSGW
	storm *storm
}

func (g slowSGW) Request(_ netip.AddrPort, teid eps.TEID, msg gtp.Message, done gtp.Callback) error {
	answer := g.answer(teid, msg)
	if modified, ok := answer.(*gtp.ModifyBearerResponse); ok {
		modified.Cause = gtp.RequestAccepted
	}
	clear(g.sessions)
	g.storm.in(g.storm.sessions.join(g.rig.now), func() { done(&gtp.Incoming{Header: gtp.Header{Type: answer.Type()}, Message: answer}, nil) })
	return nil
}

// The storm stands between the core and the rig's eNB.
func (s *storm) remote() netip.AddrPort { return s.cell.remote() }
func (s *storm) streams() uint16        { return s.cell.streams() }

func (s *storm) deliver(out send) {
	switch msg := out.message.(type) {
	case *s1ap.OverloadStart:
		s.overload = msg
	case *s1ap.OverloadStop:
		s.overload = nil
	default:
		s.cell.deliver(out)
		if a := s.attempts[s1ap.IDsOf(msg).ENBUEID]; a != nil {
			a.react(msg)
		}
	}
}

// attempt is one connection of a device.
type attempt struct {
	*modem
	storm       *storm
	n           int
	answered    map[string]bool
	ended, left bool
}

// The timers of a device that tries to attach (TS 24.301 10.2).
const t3410, t3411 = 15 * time.Second, 10 * time.Second

// try has device n make an attempt, unless the eNB bars it.
func (s *storm) try(n int) {
	if s.overload != nil && s.chance.IntN(100) < int(s.overload.Reduction) {
		s.in(t3411, func() { s.try(n) })
		return
	}
	a := &attempt{modem: s.newModem(n), storm: s, n: n, answered: map[string]bool{}}
	a.lenient = true
	s.in(t3410, func() { a.fail(t3411) })
	a.queue(func() {
		s.attempts[s.cell.lastID+1] = a
		a.startAttach()
	})
}

// queue has a message wait for the processor, which charges the same for each.
func (a *attempt) queue(send func()) { a.storm.in(a.storm.processor.join(a.rig.now), send) }

func (a *attempt) fail(pause time.Duration) {
	if !a.ended {
		a.ended = true
		a.storm.in(pause, func() { a.storm.try(a.n) })
	}
}

func (a *attempt) react(carrier s1ap.Message) {
	s := a.storm
	if _, release := carrier.(*s1ap.UEContextReleaseCommand); release {
		a.fail(t3411)
		a.queue(a.released)
		delete(s.attempts, a.ids.ENBUEID)
		return
	}
	if len(a.inbox) == 0 {
		return
	}
	msg := a.inbox[len(a.inbox)-1]
	if a.answered[nas.Name(msg)] || a.left {
		return
	}
	a.answered[nas.Name(msg)] = true
	if a.ended {
		a.left = true
		a.queue(func() { s.cell.send(&s1ap.UEContextReleaseRequest{UEIDs: a.ids, Cause: s1ap.CauseRadioConnectionLost}) })
		return
	}
	switch msg := msg.(type) {
	case *nas.AttachReject:
		pause, _ := msg.T3346.Duration()
		a.fail(cmp.Or(pause, t3411))
	case *nas.AuthenticationRequest:
		a.queue(a.answerChallenge)
	case *nas.SecurityModeCommand:
		a.queue(func() {
			a.secured, a.keyCount = true, 0
			a.sendPDU(a.protect(nas.CipheredNewContext, &nas.SecurityModeComplete{}))
		})
	case *nas.AttachAccept:
		a.ended, a.left = true, true
		a.queue(func() { a.confirmContext() })
		a.queue(func() {
			a.send(&nas.AttachComplete{ESM: a.encode(&nas.ActivateDefaultBearerAccept{ESMHeader: nas.ESMHeader{EBI: 5}})})
			s.attached = append(s.attached, s.now)
		})
	}
}

// Devices arrive five times as fast as the slowest station can serve them, and their retries add to that.
func TestSoakStormOfFiveTimesTheCapacity(t *testing.T) {
	const seconds = 20
	capacity := testenv.Soak(50, 500) // attaches a second
	each := time.Second / time.Duration(capacity)
	for name, slow := range map[string]func(*storm){
		"processor": func(s *storm) { s.processor.cost = each / 5 },
		"HSS":       func(s *storm) { s.vectors.cost = each / 2 },
		"gateway":   func(s *storm) { s.sessions.cost = each / 2 },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := &storm{rig: newRig(t), chance: rand.New(rand.NewPCG(1, 2)), attempts: map[s1ap.ENBUEID]*attempt{}}
			s.cell.enb.link, s.core.hss, s.gtp = s, slowHSS{s.hss, s}, slowSGW{s.sgw, s}
			slow(s)
			fleet, began := 5*capacity*seconds, s.now
			for n := range fleet {
				s.in(time.Duration(n)*each/5, func() { s.try(n) })
			}
			var strangers int // connections beyond those of registered devices
			if !s.run(time.Hour, func() bool {
				strangers = max(strangers, len(s.conns)-s.counts.states[registered])
				return len(s.attached) == fleet
			}) {
				t.Fatalf("%d of %d devices are in after an hour", len(s.attached), fleet)
			}
			check.Is(t, "devices registered", s.counts.states[registered], fleet)
			// Until the last quarter, those who wait are enough to keep it busy through their back-offs.
			busy := fleet * 3 / 4
			goodput := float64(time.Duration(busy)*each) / float64(s.attached[busy-1].Sub(began))
			t.Logf("goodput %.2f of the capacity; at most %d connections in progress, of a fleet of %d", goodput, strangers, fleet)
			if goodput < 0.8 {
				t.Errorf("attaches were completed at %.2f of the capacity", goodput)
			}
			if strangers > 20*capacity {
				t.Errorf("%d connections were in progress, which is over 20 s of work", strangers)
			}
			s.run(2*calmMemory, func() bool { return false })
			if s.overload != nil || s.window() != s.cfg.Overload.MaxAttaches || s.load.admitted != 0 {
				t.Errorf("after the storm, the load is %+v", s.load)
			}
		})
	}
}

// Slow devices are no queue, as long as some answer in time or their radio is meant to be slow.
func TestSlowDevicesNarrowTheWindowOnlyIfAllAre(t *testing.T) {
	for name, c := range map[string]struct {
		nbIoT      bool
		quickEvery int
		window     int
	}{"all": {false, 1000, 300}, "most": {false, lateStreak, 8192}, "NB-IoT": {true, 1000, 8192}} {
		r := newRig(t)
		r.cell = r.newCell(2, r.cell.tai, c.nbIoT)
		modems := make([]*modem, 600)
		for i := range modems {
			modems[i] = r.newModem(i)
			modems[i].startAttach()
		}
		r.wait(lateAnswer)
		for i, u := range modems[:2*lateStreak] {
			if (i+1)%c.quickEvery == 0 {
				u = r.newModem(1000 + i)
				u.startAttach()
			}
			u.answerChallenge()
		}
		check.Is(t, name+": the window", r.window(), c.window)
	}
}
