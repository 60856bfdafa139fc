package aaa_test

import (
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/covey-epc/covey/aka"
	dt "github.com/covey-epc/covey/diameter/diametertest"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
)

// shortDir is TempDir for Unix sockets, whose paths have at most 108 bytes.
func shortDir(t testing.TB) string {
	dir, err := os.MkdirTemp("", "covey")
	check.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

func write(t testing.TB, dir, name, format string, args ...any) string {
	path := filepath.Join(dir, name)
	check.NoError(t, os.WriteFile(path, fmt.Appendf(nil, format, args...), 0o600))
	return path
}

// serveUnix answers datagrams on a Unix socket until the test ends. It first
// calls greet, if there is one, until that succeeds.
func serveUnix(t testing.TB, path string, answer func(string) string, greet func(*net.UnixConn) bool) {
	conn, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: path})
	check.NoError(t, err)
	var serving sync.WaitGroup
	t.Cleanup(func() {
		_ = conn.Close()
		serving.Wait()
	})
	if greet != nil {
		dt.Until(t, "the program listens", func() bool { return greet(conn) })
	}
	type datagram struct {
		text string
		to   *net.UnixAddr
	}
	// The queues of these sockets are short. If one goroutine both read and
	// wrote, it and the program could block each other.
	answers := make(chan datagram, 1024)
	serving.Go(func() {
		for d := range answers {
			_, _ = conn.WriteToUnix([]byte(d.text), d.to)
		}
	})
	serving.Go(func() {
		defer close(answers)
		b := make([]byte, 4096)
		for n, from, err := conn.ReadFromUnix(b); err == nil; n, from, err = conn.ReadFromUnix(b) {
			if text := answer(string(b[:n])); text != "" {
				answers <- datagram{text, from}
			}
		}
	})
}

// vectorGateway is hostapd's source of vectors, for the made-up subscribers.
func vectorGateway() func(string) string {
	seq := map[eps.IMSI]uint64{}
	return func(request string) string {
		words := strings.Fields(request)
		imsi := eps.MustIMSI(words[1])
		credentials := storetest.Subscriber(int(imsi.Number() - storetest.IMSI(0).Number())).Credentials
		if words[0] == "AKA-AUTS" {
			auts := check.Hex(words[2])
			stale := check.Hex(words[3])
			sqn, _ := credentials.VerifyAUTS(aka.RAND(stale), aka.AUTS(auts))
			seq[imsi] = sqn.SEQ()
			return ""
		}
		var fresh aka.RAND
		_, _ = rand.Read(fresh[:])
		seq[imsi]++
		q := credentials.Quintet(fresh, aka.NewSQN(seq[imsi], 0), aka.SeparationBit)
		return fmt.Sprintf("AKA-RESP-AUTH %v %x %x %x %x %x", imsi, q.RAND, q.AUTN, q.IK[:], q.CK[:], q.XRES.Bytes())
	}
}

// startHostapd runs hostapd as a RADIUS server, with more lines of configuration.
// It cannot be told which address to bind, but answers only loopback.
func startHostapd(t testing.TB, more string) (*testenv.Process, netip.AddrPort) {
	hostapd, dir := testenv.Packaged(t, "hostapd"), shortDir(t)
	addr, gateway := testenv.FreeAddress(t), filepath.Join(dir, "gateway")
	serveUnix(t, gateway, vectorGateway(), nil)
	users := write(t, dir, "users", "%s", `"0"* AKA`+"\n"+`"2"* AKA`+"\n"+`"4"* AKA`+"\n"+`"6"* AKA'`+"\n"+`"7"* AKA'`+"\n"+`"8"* AKA'`+"\n")
	p := testenv.StartCommand(t, exec.Command(hostapd, write(t, dir, "hostapd.conf", `driver=none
interface=radius
logger_syslog=0
logger_stdout=0
eap_server=1
eap_user_file=%s
eap_sim_db=unix:%s
radius_server_clients=%s
radius_server_auth_port=%d
%s
`, users, gateway, write(t, dir, "clients", "127.0.0.1/32 %s\n", secret), addr.Port(), more)))
	p.WaitFor("AP-ENABLED")
	return p, addr
}
