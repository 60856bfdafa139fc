package tiers_test

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/udp"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/trace"
)

// faulty is a member's software whose proofs are wrong.
type faulty struct{ group.Scheme }

func (f faulty) Respond(a group.Attempt, nn group.Nonce, item []byte) (group.Answer, error) {
	answer, err := f.Scheme.Respond(a, nn, item)
	answer.Proof[len(answer.Proof)-1]++
	return answer, err
}

// tap stands between one member and its gateway, and sees or changes each datagram.
func (s *site) tap(h *herd, see func(datagram []byte)) netip.AddrPort {
	socket := check.Must(udp.Open(host.Machine{}, anyPort, trace.Capillary, trace.Hooks{}))
	s.Cleanup(func() { check.NoError(s, socket.Close()) })
	var member netip.AddrPort
	go socket.Serve(func(from netip.AddrPort, datagram []byte) {
		see(datagram)
		if from == h.cfg.Listen {
			socket.Send(member, datagram)
			return
		}
		member = from
		socket.Send(h.cfg.Listen, datagram)
	})
	return socket.Addr()
}

const versionAt, typeAt = 0, 2

func TestBadLinkAndAGatewayKilledInMidRound(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		scheme        string
		tiers, killed int
		at            group.Type
	}{
		{"hgmaka", 2, 2, group.TypeChallenge}, {"shamir", 2, 2, group.TypeResult},
		{"shamir", 3, 2, group.TypeChallenge}, {"hgmaka", 3, 2, group.TypeResult},
		{"hgmaka", 3, 3, group.TypeHello}, {"shamir", 3, 3, group.TypeChallenge}, {"hgmaka", 3, 3, group.TypeResult},
	} {
		t.Run(fmt.Sprintf("%s/tier %d of %d/%v", c.scheme, c.killed, c.tiers, c.at), func(t *testing.T) {
			t.Parallel()
			s := newSite(t, c.scheme, c.tiers, 1, 30)
			s.raise(s.core.MME.S1Addr())
			h := s.groups[0]
			cheat, honest := h.members[0], h.members[1:]
			cheat.reflash(faulty{s.scheme})
			killed := make(chan error, 1)
			kill := sync.OnceFunc(func() { killed <- s.restart(c.killed, h) })
			for _, m := range h.members {
				m.through = s.tap(h, func(datagram []byte) {
					if group.Type(datagram[typeAt]) == c.at { // each such message waits here, so the round is open
						kill()
					}
				})
			}
			link := ran.CapillaryConfig{
				Faults: ran.Faults{Loss: 0.1, Duplicate: 0.1, Reorder: 0.1}, Session: device.SessionConfig{Resend: 100 * time.Millisecond},
			}
			s.all(h.members, func(m *member) error {
				err := s.join(m, link)
				if m != cheat {
					return err
				}
				if !errors.Is(err, ran.ErrNotAdmitted) {
					return fmt.Errorf("the faulty member's rounds ended with %w", err)
				}
				return nil
			})
			check.NoError(t, <-killed)
			s.registered(len(honest))
			cell := s.cell()
			s.all(honest, func(m *member) error { return s.serve(cell, m) })
		})
	}
}

// An old member drops every envelope of version 2, and its own have version 1.
func TestAMemberOfVersionOneIsIgnoredAndAttachesAlone(t *testing.T) {
	t.Parallel()
	s, h := enrolled(t, "shamir", 3, 1)
	m, before := h.members[0], h.gateway.Stats()
	var answers atomic.Int32
	m.through = s.tap(h, func(datagram []byte) {
		if beacon := check.Must(group.ParseSingle(datagram)).Blocks[0]; beacon.RID != (group.RID{}) {
			answers.Add(1)
		}
		datagram[versionAt] = 1
	})
	check.ErrorIs(t, s.join(m, ran.CapillaryConfig{Session: device.SessionConfig{Patience: time.Second}}), device.ErrNoGateway)
	check.Eventually(t, time.Minute, "its datagrams are dropped", func() bool { return h.gateway.Stats().Dropped > before.Dropped })
	check.Is(t, "answers", answers.Load(), 0)
	check.NoError(t, s.attach(s.cell(), m, ran.ByScheme))
}
