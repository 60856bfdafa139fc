package diameter_test

import (
	"crypto/tls"
	"io"
	"net"
	"net/netip"
	"testing"

	"github.com/covey-epc/covey/diameter"
	dt "github.com/covey-epc/covey/diameter/diametertest"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/trace"
)

func dialAsStranger(t *testing.T, to netip.AddrPort) net.Conn {
	return testenv.AsUser(t, testenv.Stranger, func() (net.Conn, error) { return net.Dial("tcp", to.String()) })
}

func TestLocalPeerNeedsAListedUserOrTLS(t *testing.T) {
	files := dt.Certificates(t, "hss.localdomain", "mme.localdomain")
	cfg := dt.Config("hss.localdomain", theMME)
	cfg.Listen = append(cfg.Listen, cfg.Listen[0])
	cfg.Listen[1].Transport, cfg.TLS = diameter.TLS, files["hss.localdomain"]
	hss := dt.Start(t, cfg, serveAIR)
	if got := newRawPeer(t, dialAsStranger(t, hss.Addrs()[0]), nil).greet("mme.localdomain", s6aID); got != diameter.UnknownPeer {
		t.Errorf("unlisted: %v", got)
	}
	own, err := tls.LoadX509KeyPair(files["mme.localdomain"].Certificate, files["mme.localdomain"].Key)
	secure := tls.Client(dialAsStranger(t, hss.Addrs()[1]), &tls.Config{Certificates: []tls.Certificate{own}, InsecureSkipVerify: true})
	if got := newRawPeer(t, secure, err).greet("mme.localdomain", s6aID); got != diameter.Success {
		t.Errorf("with a certificate: %v", got)
	}
	cfg.LocalUsers = []string{"54321"}
	if got := newRawPeer(t, dialAsStranger(t, dt.Start(t, cfg, serveAIR).Addrs()[0]), nil).greet("mme.localdomain", s6aID); got != diameter.Success {
		t.Errorf("listed: %v", got)
	}
}

// Another user listens where the HSS is expected, and relays to the real one.
func TestDialledPeerNeedsAListedUser(t *testing.T) {
	hss := startHSS(t, "hss.localdomain", serveAIR)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	peer := diameter.PeerConfig{Identity: "hss.localdomain", Address: l.Addr().(*net.TCPAddr).AddrPort(), Transport: diameter.TCP}
	ups := make(chan struct{}, 1)
	dt.StartService(t, dt.Config(theMME.Identity, peer), diameter.Service{PeerUp: func(*diameter.Peer) { ups <- struct{}{} }}, trace.Hooks{})
	near := testenv.AsUser(t, testenv.Stranger, l.Accept)
	far, err := net.Dial("tcp", hss.Addrs()[0].String())
	if err != nil {
		t.Fatal(err)
	}
	defer far.Close()
	answered, ended := make(chan int64, 1), make(chan struct{})
	go func() {
		n, _ := io.Copy(near, far)
		answered <- n
	}()
	go func() {
		_, _ = io.Copy(far, near)
		close(ended)
	}()
	select {
	case <-ups:
		t.Fatal("the link is up")
	case <-ended:
	}
	_ = far.Close()
	if dt.Receive(t, answered) == 0 {
		t.Error("the link ended before its CEA")
	}
}
