package tiers_test

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/udp"
	"github.com/covey-epc/covey/nf/mtcgw"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/sim/lab"
	"github.com/covey-epc/covey/trace"
)

// enrolled returns a running site of one group.
func enrolled(t *testing.T, scheme string, tiers, size int) (*site, *herd) {
	s := newSite(t, scheme, tiers, 1, size)
	s.raise(s.core.MME.S1Addr())
	s.enrol(s.groups[0])
	return s, s.groups[0]
}

func TestARoundRegistersMembersWhoThenComeByServiceRequest(t *testing.T) {
	each(t, func(t *testing.T, scheme string, tiers int) {
		s := newSite(t, scheme, tiers, 2, 5)
		s.raise(s.core.MME.S1Addr())
		for _, h := range s.groups {
			s.enrol(h)
		}
		s.registered(10)
		if n, gateways := s.core.MME.Stats().Connections, (3-tiers)*len(s.groups); n > gateways {
			t.Errorf("the MME has %d connections, want only the %d of gateways", n, gateways)
		}
		cell := s.cell()
		s.all(slices.Concat(s.groups[0].members, s.groups[1].members), func(m *member) error { return s.serve(cell, m) })
	})
}

// rekey asks the running HSS for a new key, and returns its epoch.
func (s *site) rekey(h *herd, change func() error) group.Epoch {
	s.Helper()
	next := s.stored(h).Epoch + 1
	check.NoError(s, change())
	check.NoError(s, lab.Until(s.ctx, func() bool { return s.stored(h).Epoch == next }))
	return next
}

func (s *site) forceRekey(h *herd) group.Epoch {
	return s.rekey(h, func() error { return s.core.DB.Rekey(s.ctx, h.name) })
}

// agreed has members listen until they reach an epoch, and returns their common key.
func (s *site) agreed(members []*member, epoch group.Epoch) group.Secret {
	s.Helper()
	s.all(members, func(m *member) error { return s.follow(m, epoch) })
	first, _, _ := members[0].AppKey()
	for _, m := range members {
		if key, at, _ := m.AppKey(); key != first || at != epoch {
			s.Fatalf("%v is at epoch %d of %d, with the same key: %t", m.card.IMSI(), at, epoch, key == first)
		}
	}
	return first
}

func TestMembersSeeRekeyAndLeave(t *testing.T) {
	each(t, func(t *testing.T, scheme string, tiers int) {
		s := newSite(t, scheme, tiers, 1, 6)
		var asked sync.Map // by round id, since a request from the enrolment may be repeated later
		var paths atomic.Int32
		s.hooks.OnPacket = func(p trace.Packet) {
			if m, err := group.Parse(p.Data); err == nil && p.Link == trace.Capillary && m.Type == group.TypePathRequest {
				if _, repeat := asked.LoadOrStore(m.Blocks[0].RID, true); !repeat {
					paths.Add(1)
				}
			}
		}
		s.raise(s.core.MME.S1Addr())
		h := s.groups[0]
		s.enrol(h)
		old := s.agreed(h.members, s.stored(h).Epoch)
		paths.Store(0)

		forced := s.agreed(h.members, s.forceRekey(h))
		s.keyed(h) // or its FILTER could announce the next epoch ahead of that REKEY
		leaver, others := h.members[0], h.members[1:]
		epoch := s.rekey(h, func() error { return store.Leave(s.ctx, s.core.DB, h.name, []eps.IMSI{leaver.card.IMSI()}) })
		if after := s.agreed(others, epoch); forced == old || after == forced {
			t.Error("the group's key stayed")
		}
		if n := paths.Load(); n != 0 {
			t.Errorf("%d members needed PATH, though REKEY should have reached them", n)
		}

		// The leaver hears the same REKEY, and is refused PATH and a round.
		ctx, cancel := context.WithTimeout(s.ctx, 200*time.Millisecond)
		defer cancel()
		if leaver.link.Listen(ctx, func() bool { return leaver.State().Path.Epoch == epoch }) == nil {
			t.Error("the leaver read the new key")
		}
		check.NoError(s, lab.Until(s.ctx, func() bool { return !s.core.Busy() })) // REVOKE has arrived
		if err := s.join(leaver, ran.CapillaryConfig{}); !errors.Is(err, ran.ErrNotAdmitted) {
			t.Errorf("the leaver's round: %v", err)
		}
		if key, _, _ := leaver.AppKey(); key != forced {
			t.Error("the leaver's key changed")
		}
		cell := s.cell()
		check.NoError(s, s.attach(cell, leaver, ran.ByAKA))
		s.all(others, func(m *member) error {
			return errors.Join(s.join(m, ran.CapillaryConfig{}), s.serve(cell, m))
		})
	})
}

func TestRekeyReachesMembersAfterTheMMERestarts(t *testing.T) {
	each(t, func(t *testing.T, scheme string, tiers int) {
		s, h := enrolled(t, scheme, tiers, 3)
		check.NoError(s, s.core.RestartMME(s.ctx))
		s.agreed(h.members, s.forceRekey(h)) // perhaps by PATH, if the gateway was still away
		s.agreed(h.members, s.forceRekey(h))
	})
}

func TestMulticastTakesThePlaceOfCopies(t *testing.T) {
	t.Parallel()
	listener := check.Must(udp.Open(host.Machine{}, anyPort, trace.Capillary, trace.Hooks{}))
	defer listener.Close()
	var heard atomic.Uint32
	go listener.Serve(func(_ netip.AddrPort, datagram []byte) {
		if m, err := group.ParseSingle(datagram); err == nil && m.Type == group.TypeRekey {
			heard.Store(uint32(check.Must(group.ParseRekey(m.Blocks[0].Content)).Epoch))
		}
	})
	s := newSite(t, "hgmaka", 3, 1, 2)
	h := s.groups[0]
	h.cfg.Multicast = listener.Addr()
	s.raise(s.core.MME.S1Addr())
	s.enrol(h)
	epoch := s.forceRekey(h)
	check.NoError(s, lab.Until(s.ctx, func() bool { return heard.Load() == uint32(epoch) }))
}

func TestMembersAttachAloneWithoutTheirGateway(t *testing.T) {
	t.Parallel()
	s, h := enrolled(t, "shamir", 3, 3)
	check.NoError(s, h.gateway.Close())
	cell := s.cell()
	s.all(h.members, func(m *member) error {
		m.reflash(s.scheme)
		if err := s.join(m, ran.CapillaryConfig{Session: device.SessionConfig{Patience: time.Millisecond}}); !errors.Is(err, ran.ErrNotAdmitted) {
			return fmt.Errorf("the round ended with %w", err)
		}
		return s.attach(cell, m, ran.ByScheme)
	})
}

func TestAGatewayIsRefusedForAnotherGroup(t *testing.T) {
	each(t, func(t *testing.T, scheme string, tiers int) {
		s := newSite(t, scheme, tiers, 2, 2)
		s.raise(s.core.MME.S1Addr())
		ours, theirs := s.groups[0], s.groups[1]
		s.enrol(theirs)
		check.NoError(s, errors.Join(ours.gateway.Close(), theirs.gateway.Close()))
		ours.cfg.Group = theirs.cfg.Group
		theirs.cfg = ours.cfg
		theirs.gateway = check.Must(mtcgw.Start(theirs.cfg, trace.Hooks{}))
		if err := s.join(theirs.members[0], ran.CapillaryConfig{}); !errors.Is(err, device.ErrNotAdmitted) {
			t.Errorf("the round ended with %v", err)
		}
		if stats := theirs.gateway.Stats(); stats.Epoch != 0 || stats.Admitted != 0 {
			t.Errorf("the gateway got a filter key or a member: %+v", stats)
		}
	})
}
