package upf

import (
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp/gtpu"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/ip"
)

// reachConfig has the APNs internet, which names nothing; meters, with servers; admin; and any other.
func reachConfig() Config {
	c, dns := testConfig(), []netip.Addr{addr("192.0.2.10")}
	c.Core = []netip.Prefix{prefix("198.51.100.2/32")}
	c.Protected = []netip.AddrPort{socketAt("0.0.0.0:9090"), socketAt("192.0.2.10:7777"), socketAt("198.51.100.8:4000")}
	c.Networks = []*Network{
		{Name: "internet", Pools: pools, DNS: dns},
		{
			Name: "meters", Pools: [2]netip.Prefix{prefix("10.64.0.0/24")}, DNS: dns, NonIPServer: socketAt("192.0.2.10:5000"),
			Servers: []Destination{{prefix("192.0.2.10/32"), 5683}, {prefix("169.254.7.7/32"), 123}},
		},
		{Name: "admin", Pools: pools, DNS: dns, ReachHost: true, ReachDevices: []eps.APN{"Meters"}},
		{Pools: pools, DNS: dns},
	}
	return c
}

// fenced is a plane on the host 192.0.2.10. Its packets go nowhere: a test
// asks what it would write to the TUN device.
func fenced(t testing.TB) *rig {
	l := newRig(t, reachConfig())
	null, err := os.OpenFile(os.DevNull, os.O_WRONLY, 0)
	check.NoError(t, err)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tun = null
	l.host = hostAddresses{
		single: map[netip.Addr]place{addr("192.0.2.10"): onHost, addr("192.0.2.255"): nowhere, addr("2001:db8:1::10"): onHost},
		ranges: []netip.Prefix{prefix("192.0.2.64/28")},
	}
	l.discovered = socketSet{{port: 41000, protocol: ip.UDP}: true}
	return l
}

func (p *pdn) passes(packet []byte) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.uplink(&p.session, packet).data != nil
}

// as changes the protocol of an IPv4 packet.
func as(protocol uint8, packet []byte) []byte {
	packet[9] = protocol
	return packet
}

const syn, ack = 0x02, 0x10

func asTCP(flags byte, packet []byte) []byte {
	packet[20+13] = flags
	return as(ip.TCP, packet)
}

func TestWhatADeviceReaches(t *testing.T) {
	l := fenced(t)
	devices := map[string]*pdn{"internet": l.join(0, "internet"), "meters": l.join(1, "meters"), "admin": l.join(2, "admin"), "other": l.join(3, "other")}
	l.join(4, "meters", addr("203.0.113.44"))
	const all = "internet meters admin other"
	for to, allowed := range map[string]string{
		"203.0.113.1:80":            all,
		"203.0.113.1:2152":          all,
		"10.45.0.1:7000":            "internet admin other",
		"10.64.0.1:7000":            "meters admin",
		"[2001:db8:cafe::1]:7000":   "internet admin other",
		"192.0.2.10:53":             all,
		"192.0.2.10:5683":           "meters admin",
		"192.0.2.10:5000":           "meters admin",
		"192.0.2.10:22":             "admin",
		"192.0.2.70:22":             "admin",
		"[2001:db8:1::10]:22":       "admin",
		"10.64.0.2:9":               "admin",
		"203.0.113.44:9":            "admin",
		"10.64.0.99:9":              "",
		"10.45.0.2:9":               "",
		"[2001:db8:cafe:1::77]:9":   "",
		"10.45.0.1:9090":            "",
		"[2001:db8:cafe::1]:9090":   "",
		"10.45.0.1:41000":           "",
		"10.45.0.1:2152":            "",
		"10.45.0.1:9899":            "",
		"10.45.0.1:4789":            "",
		"192.0.2.10:7777":           "",
		"198.51.100.8:4000":         "",
		"198.51.100.8:80":           all,
		"198.51.100.2:2123":         "",
		"169.254.7.7:123":           "meters",
		"169.254.7.7:80":            "",
		"[fe80::7]:80":              "",
		"127.0.9.9:80":              "",
		"0.0.0.0:80":                "",
		"192.0.2.255:80":            "",
		"255.255.255.255:80":        "",
		"224.0.0.1:80":              "",
		"[ff02::1]:80":              "",
		"[::ffff:192.0.2.10]:22":    "",
		"[::ffff:203.0.113.1]:7000": "",
	} {
		for apn, p := range devices {
			dst := socketAt(to).Addr()
			if got := p.source(dst).IsValid() && p.passes(p.datagram(to)); got != strings.Contains(allowed, apn) {
				t.Errorf("from %s to %s: passes is %v", apn, to, got)
			}
		}
	}
	check.Equal(t, devices["meters"].passes(devices["meters"].pingTo("10.45.0.1").Append(nil)), true)
	check.Equal(t, devices["meters"].passes(devices["meters"].pingTo("192.0.2.70").Append(nil)), false)
	check.Equal(t, strings.Count(l.logged.String(), "key=reach_devices"), 1)
}

// An eNB would pass what it unwraps to whichever device has the TEID.
func TestAnENBsTunnelsAreClosed(t *testing.T) {
	l := fenced(t)
	sender, first, second := l.join(0, "internet"), l.join(1, "internet"), l.join(2, "internet")
	l.Switch(&first.bearer, eps.Tunnel{Addr: addr("203.0.113.7"), TEID: 1})
	l.Switch(&second.bearer, eps.Tunnel{Addr: addr("203.0.113.7"), TEID: 2})
	l.GoIdle(&first.device)
	check.Equal(t, sender.passes(sender.datagram("203.0.113.7:2152")), false)
	check.Equal(t, sender.passes(sender.datagram("203.0.113.7:80")), true)
	l.GoIdle(&second.device)
	check.Equal(t, sender.passes(sender.datagram("203.0.113.7:2152")), true)
}

func TestMongoDBOnTheHostIsClosed(t *testing.T) {
	p := fenced(t).join(0, "admin")
	check.Equal(t, p.passes(asTCP(syn, p.datagram("10.45.0.1:27017"))), false)
	check.Equal(t, p.passes(asTCP(syn, p.datagram("203.0.113.1:27017"))), true)
}

func TestAMetadataServiceIsNotOutside(t *testing.T) {
	defer func(was []netip.Prefix) { metadata = was }(metadata)
	metadata = []netip.Prefix{prefix("203.0.113.9/32")}
	p := fenced(t).join(0, "admin")
	check.Equal(t, p.passes(p.datagram("203.0.113.9:80")), false)
	check.Equal(t, p.passes(p.datagram("203.0.113.10:80")), true)
}

// withOptions puts options into an IPv4 packet.
func withOptions(packet []byte, options ...byte) []byte {
	packet = slices.Insert(packet, 20, options...)
	packet[0] += byte(len(options) / 4)
	be.PutUint16(packet[2:], uint16(len(packet)))
	return packet
}

// withHeader puts an extension header of eight octets into an IPv6 packet.
func withHeader(packet []byte, typ byte, rest ...byte) []byte {
	header := [8]byte{packet[6]}
	copy(header[1:], rest)
	packet = slices.Insert(packet, 40, header[:]...)
	packet[6] = typ
	be.PutUint16(packet[4:], uint16(len(packet)-40))
	return packet
}

func fragment(packet []byte, offset uint16, size int) []byte {
	be.PutUint16(packet[2:], uint16(20+size))
	be.PutUint16(packet[6:], 0x2000|offset)
	return packet[:20+size]
}

func TestNoDisguiseReachesTheCore(t *testing.T) {
	p := fenced(t).join(0, "admin")
	const open, api, open6, api6 = "10.45.0.1:7000", "10.45.0.1:9090", "[2001:db8:cafe::1]:7000", "[2001:db8:cafe::1]:9090"
	const routing, fragmented, options = 43, 44, 60
	icmp := func(typ uint8, quoted []byte) []byte {
		return ip.AppendICMP(nil, p.ipv4, addr("10.45.0.1"), typ, make([]byte, 4), quoted)
	}
	quote := func(to netip.Addr) []byte { return ip.AppendUDP(nil, socketAt(open), netip.AddrPortFrom(to, 9), nil) }
	for name, c := range map[string]struct {
		packet []byte
		passes bool
	}{
		"TCP":                          {asTCP(syn, p.datagram(open)), true},
		"TCP to the API":               {asTCP(syn, p.datagram(api)), false},
		"TCP to Diameter":              {asTCP(ack, p.datagram("10.45.0.1:3868")), false},
		"SCTP":                         {as(ip.SCTP, p.datagram(open)), false},
		"IP in IP":                     {as(4, p.datagram(open)), false},
		"IPv6 in IP":                   {as(41, p.datagram(open)), false},
		"GRE":                          {as(47, p.datagram(open)), false},
		"GRE to an MME's host":         {as(47, p.datagram("198.51.100.2:1")), false},
		"GRE to the outside":           {as(47, p.datagram("203.0.113.1:1")), true},
		"a first fragment":             {fragment(p.datagram(open), 0, 8), true},
		"a first fragment to the API":  {fragment(p.datagram(api), 0, 8), false},
		"a fragment that lacks a port": {fragment(p.datagram(api), 0, 2), false},
		"a later fragment":             {fragment(p.datagram(open), 1, 8), true},
		"record route":                 {withOptions(p.datagram(open), 7, 7, 4, 0, 0, 0, 0, 0), true},
		"options before the API":       {withOptions(p.datagram(api), 1, 1, 1, 0), false},
		"a source route":               {withOptions(p.datagram(open), 1, 131, 7, 4, 192, 0, 2, 10), false},
		"a source route from outside":  {withOptions(p.datagram("203.0.113.1:1"), 137, 7, 4, 192, 0, 2, 10, 0), false},
		"a broken option":              {withOptions(p.datagram(open), 7, 9, 0, 0), false},
		"IPv6 options":                 {withHeader(p.datagram(open6), options), true},
		"IPv6 options before the API":  {withHeader(withHeader(p.datagram(api6), options), fragmented, 0, 0, 1), false},
		"a routing header":             {withHeader(p.datagram(open6), routing), false},
		"an authentication header":     {withHeader(p.datagram(api6), 51), false},
		"an error of its own":          {icmp(3, quote(p.ipv4)), true},
		"an error about an eNB":        {icmp(3, quote(addr("203.0.113.1"))), false},
		"a redirect":                   {icmp(5, quote(p.ipv4)), false},
	} {
		if p.passes(c.packet) != c.passes {
			t.Errorf("%s: passes is %v", name, !c.passes)
		}
	}
}

func TestADeviceAnswersWhoeverCalledIt(t *testing.T) {
	l := fenced(t)
	p, neighbour := l.join(0, "meters"), l.join(1, "meters")
	from := func(socket string) []byte {
		return ip.AppendUDP(nil, socketAt(socket), netip.AddrPortFrom(p.ipv4, 9), make([]byte, 16))
	}
	const app = "192.0.2.70:40000"
	check.Equal(t, p.passes(p.datagram(app)), false)
	check.Equal(t, p.passes(fragment(p.datagram(app), 1, 8)), false)
	p.Downlink(from(app))
	check.Equal(t, p.passes(p.datagram(app)), true)
	check.Equal(t, p.passes(fragment(p.datagram(app), 1, 8)), true)
	check.Equal(t, p.passes(p.pingTo("192.0.2.70").Append(nil)), false)
	check.Equal(t, p.passes(p.datagram("192.0.2.70:40001")), false)
	check.Equal(t, p.passes(asTCP(ack, p.datagram(app))), false)
	check.Equal(t, neighbour.passes(neighbour.datagram(app)), false)

	ping := gtpu.Ping{Src: addr("192.0.2.71"), Dst: p.ipv4}
	check.Equal(t, p.passes(ping.Answer().Append(nil)), false)
	p.Downlink(ping.Append(nil))
	check.Equal(t, p.passes(ping.Answer().Append(nil)), true)

	const client = "10.64.0.1:9090" // a port with the number of one of covey's
	p.Downlink(from(client))
	p.Downlink(asTCP(syn|ack, from(client)))
	check.Equal(t, p.passes(p.datagram(client)) || p.passes(asTCP(ack, p.datagram(client))), false)
	p.Downlink(asTCP(syn, from(client)))
	check.Equal(t, p.passes(asTCP(syn|ack, p.datagram(client))), true)
	check.Equal(t, p.passes(asTCP(syn, p.datagram(client))), false)

	p.Downlink(as(47, from(app)))
	check.Equal(t, p.passes(as(47, p.datagram(app))), false)

	admin := netip.AddrPortFrom(l.join(2, "admin").ipv4, 9).String()
	check.Equal(t, p.passes(p.datagram(admin)), false)
	p.Downlink(from(admin))
	check.Equal(t, p.passes(p.datagram(admin)), true)

	l.Remove(&p.bearer)
	heir := l.join(3, "meters", p.ipv4)
	check.Equal(t, heir.passes(heir.datagram(app)), false)
}

func TestCallersAreBounded(t *testing.T) {
	l := fenced(t)
	p := l.join(0, "internet")
	l.mu.Lock()
	defer l.mu.Unlock()
	for a, i := addr("10.0.0.0"), 0; i < maxCallers; a, i = a.Next(), i+2 {
		l.keepCall(&p.session, socket{a, 1, ip.UDP})
	}
	l.keepCall(&p.session, socket{addr("192.0.2.10"), 1, ip.UDP})
	check.Equal(t, l.callers.Len(), maxCallers)
}

func TestNonIPDataCannotGoToTheCore(t *testing.T) {
	for _, server := range []string{"127.0.9.9:9090", "10.64.0.1:2152", "192.0.2.10:7777"} {
		c := reachConfig()
		c.Networks[1].NonIPServer = socketAt(server)
		if _, err := Open(c, slog.New(slog.DiscardHandler)); err == nil || !strings.Contains(err.Error(), "non_ip_server "+server) {
			t.Errorf("%s: %v", server, err)
		}
	}
}

func FuzzReach(f *testing.F) {
	p := fenced(f).join(0, "internet")
	f.Add(p.datagram("10.45.0.1:9090"))
	f.Add(withOptions(p.datagram("10.45.0.1:7000"), 1, 1, 1, 0))
	f.Add(withHeader(p.datagram("[2001:db8:cafe::1]:9090"), 60))
	f.Add(ip.AppendICMP(nil, p.ipv4, addr("10.45.0.1"), 3, make([]byte, 24)))
	f.Fuzz(func(t *testing.T, b []byte) {
		in, _ := ip.Parse(b)
		_, port, _ := in.Ports()
		if p.passes(b) && (p.owns(in.Dst) && port == 9090 || prefix("192.0.2.64/28").Contains(in.Dst)) {
			t.Errorf("%x passes", b)
		}
	})
}
