//go:build interop

package upf

import (
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/covey-epc/covey/gtp/gtpu"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
)

func onTUN(t *testing.T, c Config) *pdn {
	c.TUN = "covey0"
	r := newRig(t, c)
	if r.Stats().TUN == "" {
		t.Skip("needs /dev/net/tun")
	}
	return r.join(0, "internet")
}

func (p *pdn) ping(to string) {
	p.Helper()
	p.up(p.pingTo(to).Append(nil))
	check.Equal(p, p.pingTo(to).AnsweredBy(p.receive(gtpu.GPDU, 100)), true)
}

// delivers reports whether the plane hands a device's datagram to the kernel.
func (p *pdn) delivers(to string) bool {
	before := p.Stats().Uplink
	p.up(p.datagram(to))
	p.settle()
	return p.Stats().Uplink > before
}

func (p *pdn) sees(a string, at place) {
	check.Eventually(p, patience, "the plane knows what "+a+" is", func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return p.placeOf(addr(a)) == at
	})
}

func TestInteropTheHostsAddressesAreFollowed(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	p := onTUN(t, testConfig())
	p.sees("10.45.255.255", nowhere)
	p.sees("192.0.2.10", outside)
	testenv.IP(t, "address add 192.0.2.10/32 dev lo", "route add local 198.51.100.0/24 dev lo", "address add 2001:db8:1::10/128 dev lo")
	for _, a := range []string{"192.0.2.10", "198.51.100.77", "2001:db8:1::10"} {
		p.sees(a, onHost)
	}
	app, _ := listen(t, socketAt("192.0.2.10:7000"))
	check.Equal(t, p.delivers("192.0.2.10:7000"), false)

	_, err := app.WriteToUDPAddrPort([]byte("report"), netip.AddrPortFrom(p.ipv4, 9))
	check.NoError(t, err)
	p.receiveText(100, "report")
	check.Equal(t, p.delivers("192.0.2.10:7000"), true)
	_, from := read(t, app)
	check.Equal(t, from.Addr(), p.ipv4)

	pinged := make(chan error)
	go func() {
		pinged <- exec.Command("ping", "-c1", "-w20", "-I198.51.100.77", p.ipv4.String()).Run()
	}()
	ping, _ := gtpu.ParsePing(p.receive(gtpu.GPDU, 100))
	p.up(ping.Answer().Append(nil))
	check.NoError(t, <-pinged)

	testenv.IP(t, "address del 192.0.2.10/32 dev lo")
	p.sees("192.0.2.10", outside)
}

func TestInteropSocketsOfCoveyProcessesAreClosed(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	c := testConfig()
	c.Listen = socketAt("0.0.0.0:7152")
	p := onTUN(t, c)
	check.Equal(t, p.delivers("10.45.0.1:7152"), false)

	listen(t, socketAt("[::]:7001"))
	api, err := net.Listen("tcp4", ":7002")
	check.NoError(t, err)
	defer api.Close()
	check.Equal(t, p.delivers("10.45.0.1:7001"), true)
	check.NoError(t, os.WriteFile("/proc/self/comm", []byte("covey"), 0))
	check.Eventually(t, patience, "the sockets are found", func() bool { return !p.delivers("10.45.0.1:7001") })
	check.Equal(t, p.passes(asTCP(syn, p.datagram("10.45.0.1:7002"))), false)
	check.Equal(t, p.passes(asTCP(syn, p.datagram("10.45.0.1:7001"))), true)
}

func ipSays(command string) string {
	out, _ := exec.Command("ip", strings.Fields(command)...).Output()
	return string(out)
}

func TestInteropALostTUNIsMadeAgain(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	p := onTUN(t, testConfig())
	testenv.IP(t, "route add 203.0.113.0/24 dev covey0", "address add 192.0.2.10/32 dev lo")
	p.sees("192.0.2.10", onHost)
	testenv.IP(t, "address add 192.0.2.11/32 dev lo") // so the round that saw the route has ended
	p.sees("192.0.2.11", onHost)
	for _, accident := range []string{"link del covey0", "link set covey0 down", "address flush covey0", "route del 10.45.0.0/16", "link del covey0"} {
		testenv.IP(t, accident)
		check.Eventually(t, patience, "it has recovered from "+accident, func() bool {
			routes := ipSays("route show dev covey0") + ipSays("-6 route show table all dev covey0")
			lacks := func(route string) bool { return !strings.Contains(routes, route) }
			return !slices.ContainsFunc([]string{"10.45.0.0/16", "203.0.113.0/24", "cafe::/48", "local 2001:db8:cafe::1"}, lacks) && len(p.Problems()) == 0
		})
		p.ping("10.45.0.1")
		p.ping("2001:db8:cafe::1")
		check.Equal(t, len(p.Notes()), 0)
	}
}

func TestInteropATUNThatCannotBeMadeIsAProblem(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	p := onTUN(t, testConfig())
	p.mu.Lock() // holds back the repair until the name is taken
	testenv.IP(t, "link del covey0", "tuntap add covey0 mode tap")
	p.mu.Unlock()
	check.Eventually(t, patience, "it is a problem", func() bool { return strings.Contains(strings.Join(p.Problems(), ""), "cannot be made again") })
	testenv.IP(t, "link del covey0")
	check.Eventually(t, patience, "it is none", func() bool { return len(p.Problems()) == 0 })
	p.ping("10.45.0.1")
}
