package upf

import (
	"bytes"
	"log/slog"
	"net/netip"
	"sync"
	"testing"
	"time"
	"unique"

	"go.uber.org/goleak"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp/gtpu"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/ip"
	"github.com/covey-epc/covey/internal/udp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const patience = 20 * time.Second

var (
	loopback = netip.MustParseAddrPort("127.0.0.1:0")
	addr     = netip.MustParseAddr
	prefix   = netip.MustParsePrefix
	socketAt = netip.MustParseAddrPort
	pools    = [...]netip.Prefix{prefix("10.45.0.0/16"), prefix("2001:db8:cafe::/48")}
)

func listen(t testing.TB, at netip.AddrPort) (udp.Conn, netip.AddrPort) {
	conn, bound, err := udp.Listen(host.Machine{}, at)
	check.NoError(t, err)
	t.Cleanup(func() { check.NoError(t, conn.Close()) })
	return conn, bound
}

func read(t testing.TB, conn udp.Conn) ([]byte, netip.AddrPort) {
	t.Helper()
	b := make([]byte, 4096)
	check.NoError(t, conn.SetReadDeadline(time.Now().Add(patience)))
	n, from, err := conn.ReadFromUDPAddrPort(b)
	check.NoError(t, err)
	return b[:n], from
}

// A rig is a plane whose owner is the test, and one socket for all base stations.
type rig struct {
	testing.TB
	*Plane
	enb    udp.Conn
	logged bytes.Buffer // read it only if the test's own goroutine logs
	last   map[netip.Prefix]Address
	close  func()
}

func testConfig() Config {
	return Config{
		Listen: loopback, Advertise: loopback.Addr(), MTU: 1400, Buffer: BufferLimits{Packets: 32, Time: time.Minute, Bytes: 1 << 20},
		Networks: []*Network{{Name: "internet", Pools: pools}},
	}
}

func newRig(t testing.TB, c Config, prepare ...func(*Plane)) *rig {
	r := &rig{TB: t, last: map[netip.Prefix]Address{}}
	enb, at := listen(t, loopback)
	r.enb, c.PeerPort = enb, at.Port()
	u, err := Open(c, slog.New(slog.NewTextHandler(&r.logged, nil)))
	check.NoError(t, err)
	r.close = sync.OnceFunc(func() { check.NoError(t, u.Close()) })
	t.Cleanup(r.close)
	for _, f := range prepare {
		f(u)
	}
	u.Serve()
	r.Plane = u
	return r
}

func tunnel(teid eps.TEID) eps.Tunnel { return eps.Tunnel{Addr: loopback.Addr(), TEID: teid} }

// A pdn is a device with one session.
type pdn struct {
	*rig
	device     Device
	session    Session
	bearer     Bearer
	ipv4, ipv6 netip.Addr
}

// join connects device n with the TEID 100+n. An APN that is not listed has the last network.
func (r *rig) join(n int, apn eps.APN, static ...netip.Addr) *pdn {
	p := &pdn{rig: r, device: Device{IMSI: eps.MustIMSI("001010000000001").Add(n), TEID: r.FreeTEID()}}
	s := &p.session
	s.APN, s.Type = unique.Make(apn), eps.IPv4v6
	for _, s.Network = range r.cfg.Networks {
		if s.Network.Name == apn {
			break
		}
	}
	for f, pool := range s.Network.Pools {
		if pool.IsValid() {
			r.last[pool] = max(r.last[pool], AddressOf(gatewayOf(pool))) + 1
			s.Addresses[f] = r.last[pool]
		}
	}
	if len(static) > 0 {
		s.Addresses[V4] = AddressOf(static[0])
	}
	p.ipv4, p.ipv6 = s.Addresses[V4].Addr(V4), s.Addresses[V6].Addr(V6)
	r.AddSession(&p.device, s, &p.bearer, tunnel(eps.TEID(100+n)))
	return p
}

func (r *rig) write(b []byte) {
	_, err := r.enb.WriteToUDPAddrPort(b, netip.AddrPortFrom(loopback.Addr(), r.Addr().Port()))
	check.NoError(r, err)
}

func (r *rig) receive(typ gtpu.Type, teid eps.TEID) []byte {
	r.Helper()
	b, _ := read(r, r.enb)
	h, payload, err := gtpu.Parse(b)
	check.NoError(r, err)
	check.Equal(r, gtpu.Header{Type: h.Type, TEID: h.TEID}, gtpu.Header{Type: typ, TEID: teid})
	return payload
}

func (r *rig) receiveText(teid eps.TEID, want string) {
	r.Helper()
	p, _ := ip.Parse(r.receive(gtpu.GPDU, teid))
	data, _ := p.Datagram()
	check.Equal(r, string(data), want)
}

// settle returns when the plane has dealt with all that was sent to it, and has sent nothing that the test has not read.
func (r *rig) settle() {
	r.Helper()
	r.write(gtpu.AppendEchoRequest(nil, 7))
	r.receive(gtpu.EchoResponse, 0)
}

func (p *pdn) up(packet []byte) { p.write(gtpu.AppendPDU(nil, p.bearer.TEID(), packet)) }

func (p *pdn) down(text string) {
	p.Downlink(ip.AppendUDP(nil, socketAt("192.0.2.1:1"), netip.AddrPortFrom(p.ipv4, 9), []byte(text)))
}

func (p *pdn) source(to netip.Addr) netip.Addr {
	if to.Is4() {
		return p.ipv4
	}
	return p.ipv6
}

func (p *pdn) datagram(to string) []byte {
	dst := socketAt(to)
	return ip.AppendUDP(nil, netip.AddrPortFrom(p.source(dst.Addr()), 9), dst, make([]byte, 16))
}

func (p *pdn) pingTo(to string) gtpu.Ping {
	return gtpu.Ping{Src: p.source(addr(to)), Dst: addr(to), ID: 1}
}
