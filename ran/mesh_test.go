package ran

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/hgmaka"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/sctp"
	"github.com/covey-epc/covey/internal/virtual"
	"github.com/covey-epc/covey/trace"
)

// silence is a network on which nothing arrives.
type silence struct{ *virtual.Network }

func (silence) Handshake(_, _ netip.Addr) time.Duration             { return 0 }
func (silence) Connects(_, _ netip.Addr) bool                       { return false }
func (silence) Datagram(_, _ netip.AddrPort, _ int) []time.Duration { return nil }
func (silence) Carry(*virtual.Association, sctp.Message)            {}
func (silence) Jitter(time.Duration) time.Duration                  { return 0 }
func (silence) OpenFile(string) (host.File, int64)                  { return nil, 0 }

// unanswered has so many members of each of three gateways join, and give up after a second.
// It returns the ports that each gateway heard from, the sockets that were open, and how long all that took.
func unanswered(t *testing.T, members, sockets int) (heard map[netip.AddrPort]map[uint16]bool, open int, took time.Duration) {
	heard = map[netip.AddrPort]map[uint16]bool{}
	check.NoError(t, virtual.Run(t.Context(), func(context.Context) error {
		network := silence{virtual.NewNetwork(silence{})}
		m := NewMesh(MeshConfig{Sockets: sockets, Machine: host.Machine{Simulation: network}}, trace.Hooks{OnPacket: func(p trace.Packet) {
			heard[p.Remote][p.Local.Port()] = true
		}})
		ended, began := make(chan Event, 3*members), time.Now()
		var nodes []*Node
		for port := range uint16(3) {
			gateway := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.21"), 1+port)
			heard[gateway] = map[uint16]bool{}
			for range members {
				member := device.New(aka.NewCard(eps.MustIMSI("001010000000001"), aka.Credentials{}, 0), device.State{}, device.Config{Scheme: hgmaka.New()})
				nodes = append(nodes, m.Add(NodeConfig{Member: member, Gateway: gateway, Session: device.SessionConfig{Patience: time.Second}, OnEvent: func(e Event) { ended <- e }}))
			}
		}
		for _, n := range nodes {
			n.Join()
		}
		for range nodes {
			if e := <-ended; e.Kind != Attached || e.Err == nil {
				t.Errorf("with no gateway, a member ended with %+v", e)
			}
		}
		open, took = network.Open(), time.Since(began)
		err := m.Close()
		if left := network.Open(); left != 0 {
			t.Errorf("%d sockets are open after Close", left)
		}
		return err
	}))
	return heard, open, took
}

func TestMembersOfDifferentGatewaysShareSockets(t *testing.T) {
	heard, open, _ := unanswered(t, 5, 0)
	check.Is(t, "sockets for 15 members", open, 5)
	for _, ports := range heard {
		check.Is(t, "ports of a gateway's 5 members", len(ports), 5)
	}
}

func TestAMemberWaitsForASocket(t *testing.T) {
	_, _, alone := unanswered(t, 2, 2)
	_, open, took := unanswered(t, 6, 2)
	check.Is(t, "sockets", open, 2)
	check.Is(t, "the time of three turns", took, 3*alone)
}

func TestFaultsComeAtTheirRates(t *testing.T) {
	const n = 100_000
	faults, random := Faults{Loss: 0.1, Duplicate: 0.2, Reorder: 0.3}, rand.New(rand.NewPCG(1, 0))
	var lost, all, held float64
	for range n {
		prompt, late := faults.copies(random)
		all, held = all+float64(prompt+late), held+float64(late)
		if prompt+late == 0 {
			lost++
		}
	}
	for what, shares := range map[string][2]float64{"lost": {lost / n, 0.1}, "repeated": {all/(n-lost) - 1, 0.2}, "late": {held / all, 0.3}} {
		if got, want := shares[0], shares[1]; got < want-0.01 || got > want+0.01 {
			t.Errorf("%.3f are %s, want %v", got, what, want)
		}
	}
}
