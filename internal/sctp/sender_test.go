package sctp

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/covey-epc/covey/internal/check"
)

const testMTU = 1232

func testSender(window uint32) *sender {
	return new(newSender(offer{out: 4, tsn: 0xfffffffe}, offer{in: 4, window: window}, testMTU))
}

// drain returns the packets that may leave now.
func drain(t *testing.T, s *sender) (packets []packet) {
	for s.ready() {
		p := s.fill(newPacket(nil, 1, 1, 0), time.Time{})
		if len(p) > testMTU || !p.seal().valid() {
			t.Fatalf("a packet of %d bytes: % x", len(p), p)
		}
		packets = append(packets, p)
	}
	return packets
}

// wantSent names chunks by their place in all that was queued, from 1.
func wantSent(t *testing.T, s *sender, want ...uint32) {
	t.Helper()
	var got []uint32
	for _, p := range drain(t, s) {
		for c := range p.chunks() {
			got = append(got, be.Uint32(c.value())+3)
		}
	}
	if !slices.Equal(got, want) {
		t.Fatalf("sent %v, want %v", got, want)
	}
}

func sack(s *sender, cum, window uint32, gaps ...uint16) bool {
	v := be.AppendUint32(be.AppendUint32(be.AppendUint32(nil, cum-3), window), uint32(len(gaps)/2)<<16)
	for _, edge := range gaps {
		v = be.AppendUint16(v, edge)
	}
	return s.sack(v, time.Time{})
}

func queue(s *sender, n, size int) {
	for i := range n {
		s.add(numbered(i, size))
	}
}

func TestSenderRepeatsWhatThePeerTakesBack(t *testing.T) {
	s := testSender(1 << 20)
	queue(s, 3, 1000)
	wantSent(t, s, 1, 2, 3)
	sack(s, 0, 1<<20, 2, 3)
	wantSent(t, s, 1)
	sack(s, 2, 1<<20)
	wantSent(t, s, 3)
	if sack(s, 4, 1<<20) || sack(s, 1, 1<<20) || !sack(s, 3, 1<<20) || s.buffered != 0 {
		t.Errorf("a SACK from the future or the past counted, or %d bytes are left", s.buffered)
	}
}

func TestSenderKeepsToTheWindow(t *testing.T) {
	const window = 3 * (dataHeaderLen + 4 + peerChunkCost)
	s := testSender(window)
	queue(s, 6, 4)
	wantSent(t, s, 1, 2, 3)
	sack(s, 3, 0)
	wantSent(t, s, 4) // the probe
	sack(s, 3, 0)
	wantSent(t, s)
	sack(s, 3, window)
	wantSent(t, s, 4, 5, 6)
}

func TestSenderStartsSlowlyAndBacksOff(t *testing.T) {
	s := testSender(1 << 20)
	queue(s, 30, 1188) // a packet each
	wantSent(t, s, 1, 2, 3, 4)
	sack(s, 2, 1<<20)
	wantSent(t, s, 5, 6, 7, 8)
	sack(s, 2, 1<<20, 2, 3)
	wantSent(t, s, 9, 10) // chunk 3 may only be late
	sack(s, 2, 1<<20, 2, 4)
	wantSent(t, s, 3) // half the window is still full
	for _, want := range []time.Duration{2 * rtoMin, 4 * rtoMin, rtoMax, rtoMax} {
		s.expire()
		if s.rto.get() != want {
			t.Errorf("the timeout is %v, want %v", s.rto.get(), want)
		}
		wantSent(t, s, 3, 4)
	}
}

// The peer loses, repeats and reorders packets and SACKs, and forgets what it holds.
func TestEverythingArrives(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		s, r := testSender(receiveWindow), receiver{streams: 4, cum: 0xfffffffd}
		var want []Message
		for i := range 100 {
			want = append(want, numbered(i, 1+random.IntN(1<<random.IntN(13))))
			s.add(want[i])
		}
		var network []func()
		post := func(arrive func()) {
			network = append(network, slices.Repeat([]func(){arrive}, [8]int{0, 2, 1, 1, 1, 1, 1, 1}[random.IntN(8)])...)
		}
		for step := 0; len(s.queue) > 0; step++ {
			for _, p := range drain(t, s) {
				post(func() {
					if random.IntN(10) == 0 {
						r.early, r.spans, r.earlyBytes = nil, nil, 0
					}
					for c := range p.chunks() {
						_, err := r.add(c)
						check.NoError(t, err)
					}
					answer := chunk(r.appendSack(nil)).value()
					post(func() { s.sack(answer, time.Time{}) })
				})
			}
			if step > 10_000 {
				t.Fatalf("seed %d: %d chunks never arrive", seed, len(s.queue))
			} else if len(network) == 0 {
				s.expire()
				continue
			}
			i := random.IntN(min(len(network), 3))
			arrive := network[i]
			network = slices.Delete(network, i, i+1)
			arrive()
		}
		same := func(a, b Message) bool { return a.Stream == b.Stream && bytes.Equal(a.Data, b.Data) }
		if !slices.EqualFunc(r.ready, want, same) || s.flight != 0 || s.charged != 0 || s.lost != 0 || s.buffered != 0 {
			t.Fatalf("seed %d: %d messages arrived, and the sender is left with %+v", seed, len(r.ready), s)
		}
	}
}

func TestShutdownIsRepeated(t *testing.T) {
	p, server := connectPeer(t, Config{Linger: time.Minute})
	check.NoError(t, server.Write(hello))
	closed := background(server.Close)
	p.expect(chunkData)
	tsn := p.expect(chunkData)[:4]
	p.send(p.tagged().add(chunkShutdownAck, 0, nil)) // too early to count
	p.send(p.tagged().add(chunkSack, 0, be.AppendUint64(tsn, 100_000<<32)))
	p.expect(chunkShutdown)
	p.expect(chunkShutdown)
	p.send(p.tagged().add(chunkShutdownAck, 0, nil))
	p.expect(chunkShutdownComplete)
	check.NoError(t, closed())
}

func TestAPeerThatNeverAcknowledgesIsGivenUp(t *testing.T) {
	p, server := connectPeer(t, Config{})
	a := server.(*association)
	expire := func(times int) {
		for range times {
			a.mu.Lock()
			a.overdue = time.Unix(1, 0)
			a.mu.Unlock()
			a.retransmit()
		}
	}
	check.NoError(t, server.Write(hello))
	nothing := be.AppendUint32(nil, be.Uint32(p.expect(chunkData))-1)
	expire(maxRetransmissions - 3)
	p.send(p.data(p.tagged().add(chunkSack, 0, be.AppendUint64(nothing, 0)), 0, whole, "my window is closed"))
	wantText(t, server, "my window is closed")
	expire(maxRetransmissions - 3)
	p.send(p.data(p.tagged(), 1, whole, "no SACK"))
	wantText(t, server, "no SACK")
	expire(4)
	check.ErrorIs(t, server.Write(hello), ErrUnreachable)
}
