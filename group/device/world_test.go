package device_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/shamir"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/fifo"
	"github.com/covey-epc/covey/nas"
)

const latency = 10 * time.Millisecond

var (
	relayed   = device.SessionConfig{Relayed: true}
	errKilled = errors.New("the power went")
)

// world is an enrolled member, its flash and its link to a core, in virtual time.
// It fails the test if a key and COUNT ever protect two messages.
type world struct {
	*core
	t       testing.TB
	now     time.Time
	card    aka.USIM
	config  device.Config
	cfg     device.SessionConfig
	device  *device.Device
	session *device.Session
	events  []device.Event

	flash  []byte
	writes int
	// link returns the delay of each copy of a datagram that arrives.
	link    func(up bool, datagram []byte) []time.Duration
	flights []flight // by time
	sent    map[group.Type]int
	used    map[string][]byte
}

type flight struct {
	at   time.Time
	up   bool
	data []byte
}

func perfect(bool, []byte) []time.Duration { return []time.Duration{latency} }

func losing(types ...group.Type) func(bool, []byte) []time.Duration {
	return func(up bool, datagram []byte) []time.Duration {
		if slices.Contains(types, group.Type(datagram[2])) {
			return nil
		}
		return perfect(up, datagram)
	}
}

func newWorld(t testing.TB, scheme group.Scheme) *world {
	w := &world{
		core: newCore(scheme.Traits().ID), t: t, now: time.Unix(0x6fff0000, 0), card: aka.NewCard(imsi, credentials, 0),
		link: perfect, sent: map[group.Type]int{}, used: map[string][]byte{},
	}
	w.fail, w.down = t.Fatalf, func(datagram []byte) { w.carry(false, datagram) }
	w.config = device.Config{Scheme: scheme, Save: w.write, Random: rand.NewChaCha8([32]byte{})}
	state := device.State{IMSI: imsi, KD: w.kd, EnrolledAt: w.now, RenewAt: w.now.Add(50 * 24 * time.Hour), Membership: membership}
	w.flash = check.Must(state.MarshalBinary())
	return w
}

func shamirWorld(t testing.TB) *world { return newWorld(t, shamir.New()) }

// registered returns a relayed member that has just been Admitted, with nothing in its records.
func registered(t testing.TB) *world {
	w := shamirWorld(t)
	w.boot(relayed)
	w.await(device.Admitted)
	w.events, w.heard, w.writes = nil, nil, 0
	return w
}

func (w *world) write(s device.State) { w.flash, w.writes = check.Must(s.MarshalBinary()), w.writes+1 }

func (w *world) stored() (s device.State) {
	check.NoError(w.t, s.UnmarshalBinary(w.flash))
	return s
}

// boot starts the member from its flash.
func (w *world) boot(cfg device.SessionConfig) {
	w.cfg, w.device = cfg, device.New(w.card, w.stored(), w.config)
	w.call(func() { w.session = w.device.Join(w.now, cfg) })
}

// call runs f and Tick. A member that is killed meanwhile boots again, but what it had told the application counts.
func (w *world) call(f func()) {
	defer func() {
		w.events = append(w.events, w.session.Events()...)
		if r := recover(); r == any(errKilled) {
			w.boot(w.cfg)
			w.replay()
		} else if r != nil {
			panic(r)
		}
	}()
	f()
	for _, datagram := range w.session.Tick(w.now) {
		w.audit(datagram)
		w.carry(true, datagram)
	}
	if next := w.session.Deadline(); !next.IsZero() && !next.After(w.now) {
		w.t.Fatalf("after Tick the deadline is %v away", next.Sub(w.now))
	}
}

func (w *world) audit(datagram []byte) {
	t, rid, content := split(datagram)
	w.sent[t]++
	var use string
	switch t {
	case group.TypeResponse:
		use = fmt.Sprint("the key of round ", rid)
	case group.TypeNASUp:
		content = content[5:]
		use = w.keyAndCount(content)
	default:
		return
	}
	if before := w.used[use]; before != nil && !bytes.Equal(before, content) {
		w.t.Fatalf("%s protects two messages", use)
	}
	w.used[use] = content
}

func (w *world) keyAndCount(item []byte) string {
	for i, x := range w.contexts {
		for lowest := max(x.up, 512) - 512; x.hasTagged(item) && lowest < x.up+4096; lowest += 256 {
			if _, count, ok := x.openUplink(item, lowest); ok {
				return fmt.Sprintf("COUNT %d of context %d", count, i)
			}
		}
	}
	w.t.Fatalf("an uplink under no context: %x", item)
	return ""
}

func (w *world) carry(up bool, datagram []byte) {
	for _, delay := range w.link(up, datagram) {
		w.flights = append(w.flights, flight{w.now.Add(delay), up, datagram})
	}
	slices.SortStableFunc(w.flights, func(a, b flight) int { return a.at.Compare(b.at) })
}

// deliver hands the member a datagram at once.
func (w *world) deliver(datagram []byte) (err error) {
	w.call(func() { err = w.session.Receive(w.now, bytes.Clone(datagram)) })
	return err
}

// replay hands the member every downlink that there has been.
func (w *world) replay() {
	for _, item := range w.items {
		_ = w.deliver(item)
	}
}

// until runs for at most limit, and reports whether done came true.
func (w *world) until(limit time.Duration, done func() bool) bool {
	for end := w.now.Add(limit); !done(); {
		next := fifo.Earliest(w.session.Deadline(), end.Add(1))
		switch arrives := len(w.flights) > 0 && !w.flights[0].at.After(next); {
		case arrives && !w.flights[0].at.After(end):
			f := w.flights[0]
			w.flights, w.now = w.flights[1:], f.at
			if f.up {
				w.receive(f.data)
			} else {
				_ = w.deliver(f.data)
			}
		case next.After(end):
			w.now = end
			return false
		default:
			w.now = next
			w.call(func() {})
		}
	}
	return true
}

func (w *world) run(d time.Duration) { w.until(d, func() bool { return false }) }

// await returns how long it took for the session to have a status.
func (w *world) await(status device.Status) time.Duration {
	w.t.Helper()
	start := w.now
	if !w.until(2*time.Hour, func() bool { return w.session.Status() == status }) {
		w.t.Fatalf("the session is %v (%v), and not %v", w.session.Status(), w.session.Err(), status)
	}
	return w.now.Sub(start)
}

func (w *world) reading(text string) {
	w.call(func() { check.NoError(w.t, w.session.Send(w.now, []byte(text))) })
}

// story returns the events since the last call.
func (w *world) story() string {
	var parts []string
	for _, e := range w.events {
		part := strings.TrimSpace(fmt.Sprintf("%v %s", e.Kind, e.Data))
		if e.Kind == device.Sent && e.Err != nil {
			part = "un" + part
		}
		parts = append(parts, part)
	}
	w.events = nil
	return strings.Join(parts, ", ")
}

// said returns the names of the uplinks that the MME has verified since the last call.
func (w *world) said() string {
	var names []string
	for _, m := range w.heard {
		names = append(names, nas.Name(m))
	}
	w.heard = nil
	return strings.Join(names, ", ")
}

func (w *world) isAbout(what string, got, want time.Duration) {
	w.t.Helper()
	if got < want-time.Second || got > want+5*time.Second {
		w.t.Errorf("%s took %v, want %v", what, got, want)
	}
}
