package diameter_test

import (
	"crypto/tls"
	"net"
	"testing"

	"github.com/covey-epc/covey/diameter"
	dt "github.com/covey-epc/covey/internal/diametertest"
)

func TestTLS(t *testing.T) {
	files := dt.Certificates(t, "hss.localdomain", "mme.localdomain", "other.localdomain")
	cfg := dt.Config("hss.localdomain", diameter.PeerConfig{Identity: theMME.Identity, Transport: diameter.TLS})
	cfg.Listen = append(cfg.Listen, cfg.Listen[0])
	cfg.Listen[0].Transport, cfg.TLS = diameter.TLS, files["hss.localdomain"]
	hss := dt.Start(t, cfg, serveAIR)

	plain, err := net.Dial("tcp", hss.Addrs()[1].String())
	if got := newRawPeer(t, plain, err).greet("mme.localdomain", s6aID); got != diameter.NoCommonSecurity {
		t.Errorf("without TLS: %v", got)
	}
	other, err := tls.LoadX509KeyPair(files["other.localdomain"].Certificate, files["other.localdomain"].Key)
	if err != nil {
		t.Fatal(err)
	}
	borrowed, err := tls.Dial("tcp", hss.Addrs()[0].String(), &tls.Config{Certificates: []tls.Certificate{other}, InsecureSkipVerify: true})
	if got := newRawPeer(t, borrowed, err).greet("mme.localdomain", s6aID); got != diameter.UnknownPeer {
		t.Errorf("with another's certificate: %v", got)
	}

	cfg = dt.Config(theMME.Identity, dt.Dial(hss))
	cfg.Peers[0].Transport, cfg.TLS = diameter.TLS, files["mme.localdomain"]
	mme := dt.Start(t, cfg, nil)
	dt.WaitUp(t, mme, 1)
	wantVector(t, mme)
}
