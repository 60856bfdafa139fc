package sim

import (
	"maps"
	"net/netip"
	"sync"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/ran"
)

// tally gathers how the devices of a phase fared. It is safe for concurrent use.
type tally struct {
	mu            sync.Mutex
	in            map[*member]netip.Addr // its IPv4 address, if it has one
	refused       int
	intruded      int
	honestRefused int // honest and refused
	retries       int
	paused        map[ran.Pause]map[*member]bool
	answered      int // pings
	methods       map[ran.Method]int
	problems      map[string]int
	ciphers       map[nas.EEA]int
	leases        map[lease]bool
	shared        int // leases given twice
}

type lease struct {
	apn     eps.APN
	address [4]byte
}

func newTally() *tally {
	return &tally{
		in: map[*member]netip.Addr{}, methods: map[ran.Method]int{}, problems: map[string]int{},
		ciphers: map[nas.EEA]int{}, leases: map[lease]bool{},
		paused: map[ran.Pause]map[*member]bool{ran.T302: {}, ran.T3346: {}, ran.T3402: {}, ran.T3411: {}},
	}
}

// record takes the event with which a member's procedure ended.
func (t *tally) record(m *member, e ran.Event) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e.Err == nil {
		t.in[m] = e.Bearer.Address.IPv4
		if m.role == faulty {
			t.intruded++
		}
		if e.Method != "" {
			t.methods[e.Method]++
		}
		if e.Kind == ran.Attached {
			t.attached(e)
		}
		return
	}
	if ran.IsRefusal(e.Err) {
		t.refused++
		if m.role == faulty {
			return
		}
		t.honestRefused++
	}
	t.problem(e)
}

func (t *tally) attached(e ran.Event) {
	t.ciphers[e.EEA]++
	if address := e.Bearer.Address.IPv4; address.Is4() && !address.IsUnspecified() {
		l := lease{e.Bearer.APN, address.As4()}
		if t.leases[l] {
			t.shared++
		}
		t.leases[l] = true
	}
}

// note takes something that went wrong on the way.
func (t *tally) note(e ran.Event) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e.Kind == ran.Retrying {
		t.retries++
	}
	t.problem(e)
}

// notePause takes the timer, if any, that a member waits for.
func (t *tally) notePause(m *member, p ran.Pause) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if p != "" {
		t.paused[p][m] = true
	}
}

// pauses counts the members that have waited for each timer.
func (t *tally) pauses() map[ran.Pause]int {
	t.mu.Lock()
	defer t.mu.Unlock()
	counts := map[ran.Pause]int{}
	for p, members := range t.paused {
		counts[p] = len(members)
	}
	return counts
}

// noteEnd takes the event with which a ping or a reading ended.
func (t *tally) noteEnd(what ran.EventKind, e ran.Event) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e.Err != nil {
		t.problem(ran.Event{Kind: what, Err: e.Err})
	} else if e.Kind == ran.Pinged {
		t.answered++
	}
}

// pings returns how many have been answered.
func (t *tally) pings() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.answered
}

func (t *tally) problem(e ran.Event) {
	text := problemText(e.Err)
	if e.Kind != ran.Attached {
		text = string(e.Kind) + ": " + text
	}
	t.problems[text]++
}

func (t *tally) succeeded(m *member) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, in := t.in[m]
	return in
}

func (t *tally) address(m *member) netip.Addr {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.in[m]
}

func (t *tally) fill(r *Report) {
	t.mu.Lock()
	defer t.mu.Unlock()
	r.Succeeded, r.Refused, r.Failed = len(t.in), t.refused, r.Devices-r.Absent-len(t.in)-t.refused
	r.FaultyAdmitted, r.HonestRefused, r.Retries = t.intruded, t.honestRefused, t.retries
	r.Methods, r.Problems = maps.Clone(t.methods), maps.Clone(t.problems)
	r.Ciphering, r.SharedAddresses = maps.Clone(t.ciphers), t.shared
}
