package localuser

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/sctp"
	"github.com/covey-epc/covey/internal/testenv"
)

const stranger = testenv.Stranger

func must[T any](v T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		if c, ok := any(v).(interface{ Close() error }); ok {
			t.Cleanup(func() { _ = c.Close() })
		}
		return v
	}
}

// wantOnlyListed checks a socket of the stranger.
func wantOnlyListed(t *testing.T, check func(*Guard) error) {
	t.Helper()
	err := check(New(host.Machine{}, nil))
	if err == nil || !strings.Contains(err.Error(), "user 54321") || !strings.Contains(err.Error(), "local_users") {
		t.Errorf("unlisted: %v", err)
	}
	if err := check(New(host.Machine{}, []string{"no-such-user", "54321"})); err != nil {
		t.Errorf("listed: %v", err)
	}
}

// ends are where a server listens and where its client calls.
type ends struct{ listen, dial string }

var loopback = []ends{{"127.0.0.8", "127.0.0.8"}, {"::1", "::1"}, {"::", "127.0.0.8"}, {"::", "::1"}}

func (e ends) bind() string { return net.JoinHostPort(e.listen, "0") }

func (e ends) target(bound net.Addr) string {
	_, port, _ := net.SplitHostPort(bound.String())
	return net.JoinHostPort(e.dial, port)
}

func connectAsStranger(t *testing.T, e ends) (accepted, dialled net.Conn) {
	t.Helper()
	l := must(net.Listen("tcp", e.bind()))(t)
	dialled = testenv.AsUser(t, stranger, func() (net.Conn, error) { return net.Dial("tcp", e.target(l.Addr())) })
	return must(l.Accept())(t), dialled
}

func checkTCP(t *testing.T, e ends) {
	accepted, dialled := connectAsStranger(t, e)
	wantOnlyListed(t, func(g *Guard) error { return g.CheckTCP(accepted) })
	if err := New(host.Machine{}, nil).CheckTCP(dialled); err != nil {
		t.Errorf("our own server: %v", err)
	}
}

func checkUDP(t *testing.T, e ends) {
	server := must(net.ListenPacket("udp", e.bind()))(t).(*net.UDPConn)
	to := must(net.ResolveUDPAddr("udp", e.target(server.LocalAddr())))(t)
	connected := testenv.AsUser(t, stranger, func() (*net.UDPConn, error) { return net.DialUDP("udp", nil, to) })
	must(connected.Write([]byte{1}))(t)
	unconnected := testenv.AsUser(t, stranger, func() (*net.UDPConn, error) { return net.ListenUDP("udp", nil) })
	must(unconnected.WriteTo([]byte{1}, to))(t)
	local := server.LocalAddr().(*net.UDPAddr).AddrPort()
	for _, client := range []*net.UDPConn{connected, unconnected} {
		_, from, err := server.ReadFromUDPAddrPort(make([]byte, 1))
		if err != nil {
			t.Fatal(err)
		}
		wantOnlyListed(t, func(g *Guard) error { return g.CheckUDP(local, from) })
		_ = client.Close()
		if New(host.Machine{}, []string{"54321"}).CheckUDP(local, from) == nil {
			t.Error("a closed socket is admitted")
		}
	}
}

func checkSCTP(t *testing.T, e ends) {
	bind := netip.MustParseAddrPort(e.bind())
	dial := func(l sctp.Listener) (sctp.Conn, error) {
		return sctp.Dial(context.Background(), netip.AddrPortFrom(netip.MustParseAddr(e.dial), l.Addr().Port()), sctp.Config{})
	}
	ours := must(sctp.Listen(bind, sctp.Config{}))(t)
	testenv.AsUser(t, stranger, func() (sctp.Conn, error) { return dial(ours) })
	accepted := must(ours.Accept())(t)
	wantOnlyListed(t, func(g *Guard) error { return g.CheckSCTP(accepted) })

	must(dial(ours))(t)
	if err := New(host.Machine{}, nil).CheckSCTP(must(ours.Accept())(t)); err != nil {
		t.Errorf("our own client: %v", err)
	}
	if !sctp.KernelAvailable() { // whose sockets belong to the thread that accepts
		theirs := testenv.AsUser(t, stranger, func() (sctp.Listener, error) { return sctp.Listen(bind, sctp.Config{}) })
		dialled := must(dial(theirs))(t)
		wantOnlyListed(t, func(g *Guard) error { return g.CheckSCTP(dialled) })
	}
}

func TestPeerOnLoopbackIsKnownByItsOwner(t *testing.T) {
	for _, e := range loopback {
		t.Run("TCP "+e.listen+" "+e.dial, func(t *testing.T) { checkTCP(t, e) })
		t.Run("UDP "+e.listen+" "+e.dial, func(t *testing.T) { checkUDP(t, e) })
	}
	for _, e := range []ends{{"127.0.0.8", "127.0.0.8"}, {"0.0.0.0", "127.0.0.1"}, {"::1", "::1"}} {
		t.Run("SCTP "+e.listen+" "+e.dial, func(t *testing.T) { checkSCTP(t, e) })
	}
}

func TestOtherAddressesOfTheMachineAreLocalToo(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	testenv.IP(t, "link add v0 type veth peer name v1", "link set v0 up", "link set v1 up",
		"address add 192.0.2.1/24 dev v0", "address add 2001:db8::1/64 dev v0 nodad", "address add fe80::1/64 dev v0 nodad")
	for _, addr := range []string{"192.0.2.1", "2001:db8::1", "fe80::1%v0"} {
		checkTCP(t, ends{addr, addr})
		checkUDP(t, ends{addr, addr})
	}
	checkSCTP(t, ends{"192.0.2.1", "192.0.2.1"})
	for _, remote := range []string{"192.0.2.2:1", "198.51.100.1:1", "[2001:db8::2]:1", "[fe80::2%v0]:1", "[::ffff:192.0.2.2]:1"} {
		if err := New(host.Machine{}, nil).CheckUDP(netip.MustParseAddrPort("[::]:1"), netip.MustParseAddrPort(remote)); err != nil {
			t.Errorf("another machine: %v", err)
		}
	}
}

func TestSocketThatIsBoundToADeviceIsFound(t *testing.T) {
	dialer := net.Dialer{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		return errors.Join(raw.Control(func(fd uintptr) { err = unix.BindToDevice(int(fd), "lo") }), err)
	}}
	l := must(net.Listen("tcp", "127.0.0.8:0"))(t)
	testenv.AsUser(t, stranger, func() (net.Conn, error) { return dialer.Dial("tcp", l.Addr().String()) })
	accepted := must(l.Accept())(t)
	wantOnlyListed(t, func(g *Guard) error { return g.CheckTCP(accepted) })

	server := must(net.ListenPacket("udp", "127.0.0.8:0"))(t).LocalAddr().(*net.UDPAddr)
	client := testenv.AsUser(t, stranger, func() (net.Conn, error) { return dialer.Dial("udp", server.String()) })
	wantOnlyListed(t, func(g *Guard) error {
		return g.CheckUDP(server.AddrPort(), client.LocalAddr().(*net.UDPAddr).AddrPort())
	})
}

func TestClosedSocketIsNotTakenForRoots(t *testing.T) {
	for _, linger := range []int{-1, 0} {
		l := must(net.Listen("tcp", "127.0.0.8:0"))(t)
		dialled := must(net.DialTCP("tcp", net.TCPAddrFromAddrPort(testenv.FreeAddress(t)), l.Addr().(*net.TCPAddr)))(t)
		accepted := must(l.Accept())(t)
		_ = dialled.SetLinger(linger)
		_ = dialled.Close()
		if linger == 0 { // the port is free at once, and the kernel falls back on its listener
			must(net.Listen("tcp", dialled.LocalAddr().String()))(t)
		}
		if New(host.Machine{}, nil).CheckTCP(accepted) == nil {
			t.Errorf("admitted, with linger %d", linger)
		}
	}
}

func TestConnectionHasNoOwnerUntilItIsAccepted(t *testing.T) {
	l := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	dialled := must(net.Dial("tcp", l.Addr().String()))(t)
	if New(host.Machine{}, nil).CheckTCP(dialled) == nil {
		t.Error("admitted before")
	}
	must(l.Accept())(t)
	if err := New(host.Machine{}, nil).CheckTCP(dialled); err != nil {
		t.Error(err)
	}
}

func TestUsersAreListedByName(t *testing.T) {
	const daemon = 1
	name, _, known := strings.Cut(describe(daemon), " ")
	if !known {
		t.Skip("needs a user with the id 1")
	}
	if g := New(host.Machine{}, []string{name}); !g.admits(daemon) || g.admits(stranger) {
		t.Errorf("the list [%s] admits the wrong users", name)
	}
}

func TestProcStandsInForSockDiag(t *testing.T) {
	for _, e := range loopback {
		accepted, _ := connectAsStranger(t, e)
		p := newPair(accepted.LocalAddr().(*net.TCPAddr).AddrPort(), accepted.RemoteAddr().(*net.TCPAddr).AddrPort())
		found := keep(must(procSockets(unix.IPPROTO_TCP))(t), p.connects)
		if len(found) == 0 || found[0].uid != stranger || !found[0].held {
			t.Errorf("%v: %+v", e, found)
		}
	}
}

const associations = ` ASSOC     SOCK   STY SST ST HBKT ASSOC-ID TX_QUEUE RX_QUEUE UID INODE LPORT RPORT LADDRS <-> RADDRS HBINT INS OUTS
0 0 2 1 3 0 4 0 0 998 4711 40000 3868  10.0.0.1 *127.0.0.1 <-> *127.0.0.8 	 7500 10 10
0 0 2 1 3 0 5 0 0   0 4712  3868 40000  *127.0.0.8 <-> 10.0.0.1 *127.0.0.1 	 7500 10 10
0 0 2 7 5 0 6 0 0   0    0 40001 3868  *0000:0000:0000:0000:0000:0000:0000:0001 <-> *0000:0000:0000:0000:0000:0000:0000:0001 	 7500 10 10
`

func TestKernelAssociationsAreFoundByBothEnds(t *testing.T) {
	find := func(ours, theirs string) []socket {
		return findAssociations(associations, newPair(netip.MustParseAddrPort(ours), netip.MustParseAddrPort(theirs)))
	}
	if found := find("127.0.0.8:3868", "127.0.0.1:40000"); len(found) != 1 || found[0] != (socket{uid: 998, held: true}) {
		t.Errorf("open: %+v", found)
	}
	if found := find("[::1]:3868", "[::1]:40001"); len(found) != 1 || found[0].held {
		t.Errorf("closed: %+v", found)
	}
	if found := find("127.0.0.9:3868", "127.0.0.1:40000"); found != nil {
		t.Errorf("with another server: %+v", found)
	}
}

func FuzzAssociations(f *testing.F) {
	f.Add(associations)
	p := newPair(netip.MustParseAddrPort("127.0.0.8:3868"), netip.MustParseAddrPort("127.0.0.1:40000"))
	f.Fuzz(func(t *testing.T, table string) {
		if found := findAssociations(table, p); len(found) > strings.Count(table, "40000") {
			t.Errorf("%d associations", len(found))
		}
	})
}
