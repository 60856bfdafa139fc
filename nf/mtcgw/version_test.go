package mtcgw

import (
	"crypto/rand"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/hgmaka"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/udp"
	"github.com/covey-epc/covey/nf/backhaul"
	"github.com/covey-epc/covey/trace"
)

var anyPort = netip.MustParseAddrPort("127.0.0.1:0")

// behindOldS1Gateway starts a gateway whose S1 gateway refuses probes, as one of version 1 does.
func behindOldS1Gateway(t *testing.T, hooks trace.Hooks) (*Server, *udp.Socket) {
	old := check.Must(udp.Open(host.Machine{}, anyPort, trace.Backhaul, trace.Hooks{}))
	cfg := DefaultConfig()
	cfg.Group, cfg.Listen, cfg.S1GW = group.ID{1}, anyPort, S1GWConfig{Address: old.Addr(), Key: group.TransportKey{1}}
	channel := group.NewNetworkChannel(rand.Reader, cfg.S1GW.ID, cfg.S1GW.Key)
	go old.Serve(func(from netip.AddrPort, datagram []byte) {
		envelope, _ := channel.Open(datagram)
		if m, _ := group.Parse(envelope); backhaul.IsProbe(m) {
			old.Send(from, channel.Seal(nil, group.Encode(group.Common, m.Blocks[0].RID, group.Refused)))
		}
	})
	s := check.Must(Start(cfg, hooks))
	t.Cleanup(func() {
		check.NoError(t, s.Close())
		check.NoError(t, old.Close())
	})
	return s, old
}

func TestAGatewayIsNotReadyBehindAnS1GatewayOfVersionOne(t *testing.T) {
	s, _ := behindOldS1Gateway(t, trace.Hooks{})
	check.Eventually(t, 10*time.Second, "it says to upgrade that", func() bool { return strings.Contains(strings.Join(s.Problems(), ""), "upgrade") })
}

func TestAMemberOfVersionOneIsReported(t *testing.T) {
	told := make(chan string, 1)
	s, member := behindOldS1Gateway(t, trace.Hooks{OnOutcome: func(o trace.Outcome) {
		if o.Link == trace.Capillary {
			told <- o.Detail
		}
	}})
	solicit := group.Encode(hgmaka.ID, group.RID{}, group.Filtered{Raw: group.Raw{Kind: group.TypeBeacon}})
	solicit[0] = 1
	member.Send(s.Addr(), solicit)
	check.Eventually(t, 10*time.Second, "the operator is told", func() bool { return len(told) > 0 })
	if got := <-told; !strings.Contains(got, member.Addr().String()) || !strings.Contains(got, "upgrade") {
		t.Errorf("the operator is told %q", got)
	}
}
