package session

import (
	"math/rand/v2"
	"net/netip"
)

// RestartCounter changes when a node has lost its sessions (TS 23.007 18).
type RestartCounter uint8

// PeerCounter is a peer's restart counter, if it has given one.
type PeerCounter struct {
	Value RestartCounter
	Known bool
}

// counters are those that the peers in the state file had.
type counters map[netip.AddrPort]PeerCounter

func (c counters) of(peer netip.AddrPort) PeerCounter { return c[peer] }

func (c counters) note(r peerRecord) {
	if r.counter.Known || !c[r.addr].Known {
		c[r.addr] = r.counter
	}
}

// raise returns our next counter. That of a file that is behind may have been
// raised already, so it takes a random step.
func raise(counter RestartCounter, behind bool, peers counters) RestartCounter {
	if behind {
		counter += RestartCounter(16 + rand.N(96))
	}
	// In an Echo Response, an MME ignores its own value, since some gateways return that.
	taken := map[PeerCounter]bool{}
	for _, theirs := range peers {
		taken[theirs] = true
	}
	for range 8 {
		counter++
		if !taken[PeerCounter{counter, true}] {
			break
		}
	}
	return counter
}
