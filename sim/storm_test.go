package sim

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/sctp"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/mme"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/sim/lab"
	"github.com/covey-epc/covey/trace"
)

// watch follows S1 from the eNBs' side.
type watch struct {
	ended            map[s1ap.MMEUEID]bool // of the attaches that were admitted
	inProgress, most int
	refusals, alarms int
}

func (w *watch) packet(p trace.Packet) {
	if p.Link != trace.S1 {
		return
	}
	msg, _ := s1ap.Decode(p.Data)
	id := s1ap.IDsOf(msg).MMEUEID
	ended, admitted := w.ended[id]
	switch msg := msg.(type) {
	case *s1ap.OverloadStart:
		w.alarms++
	case *s1ap.DownlinkNASTransport:
		if plain, _ := nas.Decode(msg.NAS, nas.Downlink); plain != nil && nas.Name(plain) == nas.Name(&nas.AttachReject{}) {
			w.refusals++
		} else if !admitted {
			w.ended[id] = false
			w.inProgress++
			w.most = max(w.most, w.inProgress)
		}
	case *s1ap.InitialContextSetupResponse, *s1ap.UEContextReleaseCommand:
		if admitted && !ended {
			w.ended[id] = true
			w.inProgress--
		}
	}
}

// A fleet wakes at once before an MME with room for a tenth of it. How fast it gets in
// depends on the machine, so this counts work: of the attaches that the MME begins,
// and of what it asks of the HSS and the gateway, four fifths must be of use.
func TestSoakStormUnderEveryScheme(t *testing.T) {
	n := testenv.Soak(500, 20_000)
	methods := map[string]ran.Method{"dgbaka": ran.ByScheme, "hgmaka": ran.ByTicket, "shamir": ran.ByTicket}
	for _, scheme := range AttachSchemes() {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			w := watch{ended: map[s1ap.MMEUEID]bool{}}
			r := mustAttach(t, AttachOptions{Scheme: scheme, ENBs: 4, maxAttaches: n / 10, Options: Options{
				Devices: n, GroupSize: 500, Spread: time.Millisecond, InFlight: n / 20, HomeDelay: 50 * time.Millisecond, Patience: 2 * time.Minute, Observe: w.packet,
			}})
			t.Logf("%d begun, at most %d at once; %d refused; keys %v", len(w.ended), w.most, w.refusals, r.Methods)
			if w.refusals == 0 || w.alarms == 0 {
				t.Errorf("%d refusals and %d Overload Starts make no storm", w.refusals, w.alarms)
			}
			if w.most > n/10 {
				t.Errorf("%d attaches were in progress, and the limit is %d", w.most, n/10)
			}
			for what, work := range map[string]struct{ done, needed int }{
				"attaches begun": {len(w.ended), n},
				"S6a messages":   {messages(r.Phase, trace.S6a), 4 * n},
				"S11 messages":   {messages(r.Phase, trace.S11), 4 * n},
				"keys":           {n, r.Methods[cmp.Or(methods[scheme], ran.ByAKA)]},
			} {
				if work.needed < work.done*4/5 {
					t.Errorf("of %d %s, only %d were as the scheme needs", work.done, what, work.needed)
				}
			}
		})
	}
}

// goodput returns the attaches a second until two thirds of a fleet are in. Up to
// then, those who wait are enough to keep the core busy through their back-offs.
func goodput(b *testing.B, o AttachOptions) (rate float64) {
	var began atomic.Pointer[time.Time]
	o.Observe = func(trace.Packet) {
		if began.Load() == nil {
			began.Store(new(time.Now()))
		}
	}
	o.Progress = func(_ string, done, total int64) {
		if at := began.Load(); at != nil && rate == 0 && done >= total*2/3 {
			rate = float64(done) / time.Since(*at).Seconds()
		}
	}
	mustAttach(b, o)
	return rate
}

// BenchmarkStorm finds a scheme's peak with a closed loop, and then has a fleet
// arrive at five times that. The fleet runs on the core's processors, and its
// back-offs are a twentieth of real ones, so that its retries keep the offer up.
func BenchmarkStorm(b *testing.B) {
	const n = 60_000
	for _, scheme := range AttachSchemes() {
		b.Run(scheme, func(b *testing.B) {
			var peak, storm float64
			for b.Loop() {
				o := AttachOptions{Options: Options{Devices: n, scale: 20}, Scheme: scheme}
				peak = goodput(b, o)
				o.Spread = time.Duration(n / (5 * peak) * float64(time.Second))
				storm = goodput(b, o)
			}
			b.ReportMetric(peak, "peak/s")
			b.ReportMetric(storm, "storm/s")
			b.ReportMetric(storm/peak, "storm/peak")
			b.ReportMetric(0, "ns/op") // it would include the setup
		})
	}
}

// cells is a core with no fleet yet, and eNBs that do only what a test says.
type cells struct {
	*testing.T
	ctx   context.Context
	core  *lab.Core
	fleet []*member
}

func newCells(t *testing.T, devices int, tune func(*mme.Config)) *cells {
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	t.Cleanup(cancel)
	c, o := &cells{T: t, ctx: ctx}, Options{Devices: devices}
	subscribers, err := Subscribers(o, eps.PLMN{})
	check.NoError(c, err)
	c.fleet, err = newFleet(o, subscribers, nil)
	check.NoError(c, err)
	c.core, err = lab.Start(ctx, lab.Config{Subscribers: subscribers, MME: tune})
	check.NoError(c, err)
	t.Cleanup(func() { check.NoError(c, c.core.Close()) })
	return c
}

func (c *cells) encode(msg s1ap.Message) sctp.Message {
	b, err := s1ap.Append(nil, msg)
	if err != nil {
		c.Error(err)
	}
	return sctp.Message{PPID: s1ap.PPID, Data: b}
}

// setUp returns an association once its S1 Setup has succeeded. It ends with the test.
func (c *cells) setUp(id int) (sctp.Conn, error) {
	conn, err := sctp.Dial(c.ctx, c.core.MME.S1Addr(), sctp.Config{})
	if err != nil {
		return nil, err
	}
	context.AfterFunc(c.ctx, conn.Abort)
	tai := lab.DefaultTAI
	exchange := []sctp.Message{c.encode(&s1ap.S1SetupRequest{
		ENB: s1ap.GlobalENBID{PLMN: tai.PLMN, ID: uint32(id)}, DRX: 128, TAs: []s1ap.SupportedTA{{TAC: tai.TAC, PLMNs: []eps.PLMN{tai.PLMN}}},
	})}
	if err := conn.Write(exchange...); err != nil {
		return nil, err
	}
	if _, err := conn.Read(exchange); err != nil {
		return nil, err
	}
	answer, err := s1ap.Decode(exchange[0].Data)
	if _, ok := answer.(*s1ap.S1SetupResponse); !ok {
		c.Errorf("eNB %d got %+v", id, answer)
	}
	return conn, err
}

func TestSoakENBsConnectAtOnce(t *testing.T) {
	n := testenv.Soak(1000, 4096)
	c := newCells(t, 1, func(cfg *mme.Config) { cfg.Overload.MaxENBs = n })
	var all sync.WaitGroup
	start := make(chan struct{})
	for id := 1; id <= n; id++ {
		all.Go(func() {
			<-start
			if _, err := c.setUp(id); err != nil {
				t.Errorf("eNB %d: %v", id, err)
			}
		})
	}
	close(start)
	all.Wait()
	if _, err := c.setUp(n + 1); err == nil {
		t.Error("an eNB past overload.max_enbs was set up")
	}
	if err := lab.Until(c.ctx, func() bool { return len(c.core.MME.Stats().ENBs) == n }); err != nil {
		t.Errorf("the MME has %d eNBs, want %d", len(c.core.MME.Stats().ENBs), n)
	}
}

func TestSoakENBThatStopsReading(t *testing.T) {
	reset := &s1ap.Reset{Cause: s1ap.CauseOMIntervention}
	for id := range s1ap.ENBUEID(256) {
		reset.Connections = append(reset.Connections, s1ap.PartialIDs{UEIDs: s1ap.UEIDs{ENBUEID: 1<<23 + id}, HasENB: true})
	}
	// Each request draws an answer about as long as itself. SCTP holds less than
	// backlog of them, and most is twice what SCTP and the MME may hold together.
	for name, flood := range map[string]struct {
		request       s1ap.Message
		backlog, most int
	}{
		"many answers": {&s1ap.ENBConfigurationUpdate{}, 50_000, 1 << 20},
		"long answers": {reset, 2000, 30_000},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCells(t, testenv.Soak(100, 5000), nil)
			deaf, err := c.setUp(2)
			check.NoError(c, err)
			request, sent := c.encode(flood.request), 0
			for batch := slices.Repeat([]sctp.Message{request}, 100); sent < flood.backlog; sent += len(batch) {
				check.NoError(c, deaf.Write(batch...))
			}

			enb, err := ran.Dial(c.ctx, c.core.ENB(1), trace.Hooks{})
			check.NoError(c, err)
			defer enb.Close()
			for _, m := range c.fleet {
				_, err := enb.Add(ran.DeviceConfig{Card: m.card, NoRetry: true, Patience: time.Minute}).Do(c.ctx, ran.Attach{})
				check.NoError(c, err)
			}
			if lab.Until(c.ctx, func() bool { return len(c.core.MME.Stats().ENBs) == 2 }) != nil {
				t.Fatal("the deaf eNB should still be there, with its backlog")
			}

			for ; deaf.Write(request) == nil; sent++ {
				if sent > flood.most {
					t.Fatalf("the MME holds the answers to %d requests", sent)
				}
			}
			t.Logf("dropped after %d requests of %d bytes", sent, len(request.Data))
			check.NoError(c, lab.Until(c.ctx, func() bool { return len(c.core.MME.Stats().ENBs) == 1 }))
		})
	}
}
