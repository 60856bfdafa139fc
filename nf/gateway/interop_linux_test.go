//go:build interop

package gateway

import (
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/gtp/gtpu"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/internal/udp"
)

// isolated runs the test again in a network of its own, where it is root if
// privileged. It reports whether this is that run.
func isolated(t *testing.T, privileged bool) bool {
	const marker = "COVEY_TEST_ISOLATED"
	if os.Getenv(marker) != "" {
		lo, err := netlink.LinkByName("lo")
		check.NoError(t, err)
		check.NoError(t, netlink.LinkSetUp(lo))
		if !privileged {
			check.NoError(t, syscall.Setuid(65534))
		}
		return true
	}
	if os.Geteuid() != 0 {
		t.Skip("needs root, for a network namespace")
	}
	cmd := exec.Command(os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	cmd.Env, cmd.SysProcAttr = append(os.Environ(), marker+"=1"), &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	out, err := cmd.CombinedOutput()
	if cmd.Process == nil || strings.Contains(string(out), "--- SKIP") {
		t.Skipf("cannot run in a network namespace: %v\n%s", err, out)
	}
	if err != nil {
		t.Errorf("%v\n%s", err, out)
	}
	return false
}

// The kernel is the peer: it answers the pings, and checks every checksum.
func TestInteropTUN(t *testing.T) {
	if !isolated(t, true) {
		return
	}
	c := testConfig()
	c.TUN, c.APNs[0].NonIPServer = "covey0", netip.MustParseAddrPort("10.45.0.1:5683")
	l := newLab(t, c)
	if l.Stats().TUN == "" {
		t.Skip("needs /dev/net/tun")
	}
	p := l.attach(1, eps.IPv4v6)
	p.ping(p.Address.IPv4, 101)
	p.ping(p.Address.IPv6, 101)

	server, _ := listen(t, c.APNs[0].NonIPServer)
	p.release()
	_, err := server.WriteToUDPAddrPort([]byte("wake up"), netip.AddrPortFrom(p.Address.IPv4, 9))
	check.NoError(t, err)
	p.paged(accepted)
	p.connect(102)
	l.receiveText(102, "wake up")

	nonIPOverS11U(l)
	data, device := read(t, server)
	check.Equal(t, string(data), "21.5 C")
	check.Equal(t, device, netip.MustParseAddrPort("10.45.0.3:5683"))
	_, err = server.WriteToUDPAddrPort([]byte("thanks"), device)
	check.NoError(t, err)
	check.Equal(t, string(l.receive(gtpu.GPDU, 50)), "thanks")

	check.NoError(t, l.Close())
	if _, err := netlink.LinkByName(c.TUN); err == nil {
		t.Error("the device outlives the gateway")
	}
}

func TestInteropWithoutTheRightToATUN(t *testing.T) {
	if !isolated(t, false) {
		return
	}
	c := testConfig()
	c.TUN = "covey0"
	p := newLab(t, c).attach(0, eps.IPv4)
	check.Equal(t, p.Stats().TUN, "")
	check.Equal(t, strings.Contains(p.Notes()[0], "no TUN device"), true)
	check.Equal(t, len(p.Problems()), 0)
	p.ping(p.Address.IPv4, 100)
}

// socketOf binds a socket that belongs to another user.
func socketOf(t *testing.T, uid int, at netip.AddrPort) udp.Conn {
	return testenv.AsUser(t, uid, func() (udp.Conn, error) {
		conn, _, err := udp.Listen(host.Machine{}, at)
		return conn, err
	})
}

func TestInteropAnotherUserIsNoMME(t *testing.T) {
	if !isolated(t, true) {
		return
	}
	c := testConfig()
	c.LocalUsers = []string{"4001"}
	l, at := newLab(t, c), socketAt("127.0.0.2:2123")
	listed := socketOf(t, 4001, at)
	l.sendFrom(listed, 0, request(0, eps.IPv4))
	read(t, listed)
	check.NoError(t, listed.Close())

	other := socketOf(t, 4002, at)
	defer other.Close()
	check.Eventually(t, patience, "the new owner is noticed", func() bool {
		l.sendFrom(other, 0, &gtp.DownlinkDataFailureIndication{Cause: gtp.UENotResponding})
		return l.logged.count("4002, who is not in local_users") > 0
	})
	l.sendFrom(other, 0, request(1, eps.IPv4))
	l.settle()
	l.holds(1, 1, 1, 0)
}

func TestInteropAGatewayWithoutStateGreetsItsMMEs(t *testing.T) {
	if !isolated(t, true) {
		return
	}
	mme, _ := listen(t, socketAt("127.0.0.2:2123"))
	c := testConfig()
	c.S11, c.MMEs = DefaultConfig().S11, DefaultConfig().MMEs
	newLab(t, c)
	b, _ := read(t, mme)
	_, m, _, err := gtp.Parse(b)
	check.NoError(t, err)
	check.Equal(t, m.(*gtp.EchoRequest).Recovery.Present, true)
}
