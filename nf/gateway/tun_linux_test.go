package gateway

import (
	"strings"
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
)

func TestPoolsThatLeadElsewhereAreAProblem(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	testenv.IP(t, "link add ogstun type veth peer name v1", "link set v1 up", "link set ogstun up",
		"address add 10.45.0.1/16 dev ogstun", "address add 2001:db8:cafe::1/48 dev ogstun nodad")
	c := testConfig()
	c.TUN = "covey0"
	l := newLab(t, c)
	if l.Stats().TUN == "" {
		t.Skip("needs /dev/net/tun")
	}
	check.Eventually(t, patience, "both pools are a problem", func() bool { return strings.Count(strings.Join(l.Problems(), ""), "routed to ogstun") == 2 })
	testenv.IP(t, "address del 10.45.0.1/16 dev ogstun")
	check.Eventually(t, patience, "one is only a note", func() bool { return len(l.Problems()) == 0 && len(l.Notes()) == 1 })
	p := l.attach(0, eps.IPv4)
	p.ping(p.Address.IPv4, 100)
	testenv.IP(t, "link del ogstun")
	check.Eventually(t, patience, "the note is gone", func() bool { return len(l.Notes()) == 0 })
}
