package tiers_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nf/mtcgw"
	"github.com/covey-epc/covey/nf/s1gw"
	"github.com/covey-epc/covey/sim/lab"
)

// says waits until a gateway's problems have a text, or with "" until it has none.
func (s *site) says(h *herd, text string) {
	s.Helper()
	ctx, cancel := context.WithTimeout(s.ctx, time.Minute)
	defer cancel()
	var got string
	err := lab.Until(ctx, func() bool {
		got = strings.Join(h.gateway.Problems(), "; ")
		return strings.Contains(got, text) && (got == "") == (text == "")
	})
	if err != nil {
		s.Fatalf("the gateway says %q, want %q", got, text)
	}
}

func TestAGatewayMissesItsS1GatewayAndFindsItAgain(t *testing.T) {
	t.Parallel()
	s, h := enrolled(t, "hgmaka", 3, 2)
	s.says(h, "")
	check.NoError(s, s.s1.Close())
	s.says(h, "does not answer")
	missed := s.forceRekey(h)
	s.s1 = check.Must(s1gw.Start(s.s1Config, s.hooks))
	s.says(h, "")
	s.agreed(h.members, missed)
}

func TestAGatewayMissesTheMMEAndFindsItAgain(t *testing.T) {
	t.Parallel()
	for tiers, text := range map[int]string{2: "no MME is connected", 3: "has no MME"} {
		t.Run(text, func(t *testing.T) {
			t.Parallel()
			s, h := enrolled(t, "hgmaka", tiers, 2)
			s.says(h, "")
			check.NoError(s, s.core.MME.Close())
			s.says(h, text)
			check.NoError(s, s.core.RestartMME(s.ctx))
			s.says(h, "")
			s.agreed(h.members, s.forceRekey(h))
		})
	}
}

func TestAGatewayWhoseCardIsBarredSaysSoUntilTheBarIsLifted(t *testing.T) {
	t.Parallel()
	s, h := enrolled(t, "hgmaka", 2, 2)
	s.says(h, "")
	check.NoError(s, store.Bar(s.ctx, s.core.DB, []eps.IMSI{h.cfg.LTE.IMSI}, true))
	s.says(h, "own LTE attach is down")
	check.NoError(s, store.Bar(s.ctx, s.core.DB, []eps.IMSI{h.cfg.LTE.IMSI}, false))
	s.says(h, "")
}

func TestAGatewayThatIsNotListedForItsGroupSaysSo(t *testing.T) {
	each(t, func(t *testing.T, scheme string, tiers int) {
		s := newSite(t, scheme, tiers, 2, 1)
		s.raise(s.core.MME.S1Addr())
		ours, theirs := s.groups[0], s.groups[1]
		s.says(ours, "")
		check.NoError(s, ours.gateway.Close())
		ours.cfg.Group = theirs.cfg.Group
		ours.gateway = check.Must(mtcgw.Start(ours.cfg, s.hooks))
		s.says(ours, "refuses group "+theirs.cfg.Group.String())
	})
}
