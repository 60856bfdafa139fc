package device_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
)

func TestARestartResumesByAnUpdate(t *testing.T) {
	w := registered(t)
	w.boot(relayed)
	w.reading("after")
	w.run(time.Second)
	check.Is(t, "the update's type", w.heard[0].(*nas.TAURequest).Type, nas.TAUpdate)
	check.Equal(t, w.said(), "Tracking Area Update Request, ESM Data Transport")
	check.Is(t, "the MME's COUNT", w.context.up, 16+2)
	check.Is(t, "rounds", len(w.runs), 1)
	r, _ := w.session.Registration()
	check.Equal(t, r.Address, address)
}

func TestFlashIsWrittenOnceIn16ReadingsAndOnceACommand(t *testing.T) {
	w := registered(t)
	for range 160 {
		w.reading("x")
		w.run(time.Second)
	}
	check.Is(t, "writes for readings", w.writes, 10)
	for range 160 {
		w.reading("x")
		w.command("y")
		w.run(time.Second)
		_ = w.deliver(w.items[len(w.items)-1])
	}
	check.Is(t, "writes with commands", w.writes, 10+160)
}

func TestWithNowhereToSaveARestartRunsARound(t *testing.T) {
	w := registered(t)
	w.config.Save = nil
	for range 2 {
		w.boot(relayed)
		w.reading("x")
		w.run(time.Second)
		check.Equal(t, w.said(), "Attach Complete, ESM Data Transport")
		check.Is(t, "the context in State", w.device.State().Context, device.Context{})
	}
}

func TestRestartsThatOutrunTheSequenceNumberEndInARound(t *testing.T) {
	w := registered(t)
	w.link = losing(group.TypeNASUp)
	for range 20 {
		w.boot(relayed)
	}
	w.link = perfect
	w.isAbout("registering", w.await(device.Admitted), 0)
	check.Equal(t, w.said(), "Attach Complete")
}

func TestACommandArrivesAfterAThousandLostOnes(t *testing.T) {
	w := registered(t)
	w.command("first")
	w.context.down += 1000
	w.command("second")
	w.run(time.Second)
	for _, item := range w.items {
		check.ErrorIs(t, w.deliver(item), nas.ErrIntegrity)
	}
	check.Equal(t, w.story(), "received first, received second")
}

func TestCountsNearTheirEndLeadToARound(t *testing.T) {
	const near = nas.MaxCount - 1<<13 - 10
	for _, counts := range [][2]uint32{{near, 1}, {1, near}, {nas.MaxCount + 1, 1}, {1, 1<<32 - 1}} {
		w := registered(t)
		s := w.stored()
		s.Context.Security.UplinkCount, s.Context.Security.DownlinkCount = counts[0], counts[1]
		w.context.up, w.context.down = counts[0], counts[1]
		w.write(s)
		w.boot(relayed)
		w.await(device.Admitted)
		for range 20 {
			w.command("y")
			w.reading("x")
			w.run(time.Second)
		}
		if len(w.contexts) != 2 || len(w.readings) != 20 {
			t.Errorf("from %v: %d contexts and %d readings", counts, len(w.contexts), len(w.readings))
		}
	}
}

// exchange has readings and commands cross, with signalling among them. After each step it
// plays every downlink again. It returns how many readings the application handed over.
func (w *world) exchange(steps int, pause time.Duration) (handed int) {
	for i := range steps {
		if w.session.Send(w.now, fmt.Append(nil, "r", i)) == nil {
			handed++
		}
		w.call(func() {})
		w.run(pause)
		switch {
		case w.context == nil || w.context.up == 0:
		case i%20 == 19:
			w.send(&nas.NetworkDetachRequest{Type: nas.ReattachRequired})
		case i%20 == 18:
			w.send(&nas.GUTIReallocationCommand{GUTI: w.context.guti})
		case i%20 == 0, i%20 == 17:
			w.command(fmt.Sprint("c", i))
		}
		w.run(pause)
		w.replay()
	}
	return handed
}

// checkNothingTwice also checks that what was reported as sent has arrived, and that the member is still served.
func (w *world) checkNothingTwice() (sent, received int) {
	w.t.Helper()
	accepted := slices.Clone(w.readings)
	for _, e := range w.events {
		switch {
		case e.Kind == device.Received:
			accepted, received = append(accepted, string(e.Data)), received+1
		case e.Kind == device.Sent && e.Err == nil && !slices.Contains(w.readings, string(e.Data)):
			w.t.Errorf("%s did not arrive", e.Data)
		case e.Kind == device.Sent:
			sent++
		}
	}
	slices.Sort(accepted)
	if len(slices.Compact(slices.Clone(accepted))) != len(accepted) {
		w.t.Errorf("something was accepted twice: %v", accepted)
	}
	w.events = nil
	w.reading("last")
	w.command("last")
	w.run(time.Second)
	check.Is(w.t, "in the end", w.story(), "received last, sent last")
	return sent, received
}

func TestLoseRepeatAndDelayEveryMessage(t *testing.T) {
	for seed := range uint64(100) {
		w, random := newWorld(t, roundSchemes[seed%2]), rand.New(rand.NewPCG(seed, 0))
		w.link = func(bool, []byte) (delays []time.Duration) {
			for range []int{0, 0, 1, 1, 1, 1, 2, 3}[random.IntN(8)] {
				delays = append(delays, []time.Duration{latency, latency, time.Second, 20 * time.Second}[random.IntN(4)]*time.Duration(1+random.IntN(100))/100)
			}
			return delays
		}
		w.boot(relayed)
		handed := w.exchange(45, 2*time.Second)
		w.link = perfect
		w.run(2 * time.Hour)
		sent, _ := w.checkNothingTwice()
		check.Is(t, "Sent events", sent, handed)
		check.Is(t, "the member's key", keys(w.stored().Context.Security.KASME), w.context.keys)
		if t.Failed() {
			t.Fatalf("seed %d", seed)
		}
	}
}

// atEveryWrite runs an exchange once for each of its writes, with a fault at that write, before and after it takes effect.
func atEveryWrite(t *testing.T, fault func() error) {
	for nth, reached := 1, true; reached; nth++ {
		for _, written := range []bool{false, true} {
			w, calls := shamirWorld(t), 0
			w.flash = check.Must(device.State{IMSI: imsi}.MarshalBinary())
			w.config.Store = func(s device.State) error {
				calls++
				if calls != nth || written {
					w.write(s)
				}
				if calls == nth {
					return fault()
				}
				return nil
			}
			w.boot(relayed)
			w.exchange(42, time.Second)
			reached = calls >= nth
			w.boot(relayed)
			w.replay()
			w.run(5 * time.Minute)
			_, received := w.checkNothingTwice()
			if t.Failed() || received == 0 || !reached && nth < 15 {
				t.Fatalf("at write %d, written %v: %s", nth, written, strings.Join(w.readings, " "))
			}
		}
	}
}

func TestKillTheMemberAtEveryWrite(t *testing.T) {
	atEveryWrite(t, func() error { panic(errKilled) })
}

func TestFailEveryWrite(t *testing.T) {
	atEveryWrite(t, func() error { return errors.New("worn out") })
}

func TestAMemberWithDeadFlashGoesOnFromMemory(t *testing.T) {
	w := registered(t)
	wornOut := errors.New("worn out")
	w.config.Store = func(device.State) error { return wornOut }
	for range 2 {
		w.boot(relayed)
		w.await(device.Admitted)
		check.ErrorIs(t, w.events[0].Err, wornOut)
		check.Is(t, "uplinks", w.said(), "Attach Complete")
		w.exchange(18, time.Second)
		w.events, w.heard = nil, nil
	}
	check.Is(t, "readings", len(w.readings), 36)
	check.Is(t, "rounds", len(w.runs), 3)
}
