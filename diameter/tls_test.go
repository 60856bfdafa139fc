package diameter_test

import (
	"crypto/tls"
	"net"
	"testing"

	"github.com/covey-epc/covey/diameter"
	dt "github.com/covey-epc/covey/diameter/diametertest"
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

	stranger := dt.Certificates(t, "mme.localdomain")["mme.localdomain"]
	unsigned, err := tls.LoadX509KeyPair(stranger.Certificate, stranger.Key)
	if err != nil {
		t.Fatal(err)
	}
	for name, shown := range map[string]*tls.Certificate{"no certificate": {}, "one that the CA did not sign": &unsigned} {
		// In TLS 1.2 the client learns of a refusal during the handshake.
		conn, err := tls.Dial("tcp", hss.Addrs()[0].String(), &tls.Config{
			GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return shown, nil },
			InsecureSkipVerify:   true, MaxVersion: tls.VersionTLS12,
		})
		if err == nil {
			t.Errorf("a client with %s got in", name)
			_ = conn.Close()
		}
	}

	cfg = dt.Config(theMME.Identity, dt.Dial(hss))
	cfg.Peers[0].Transport, cfg.TLS = diameter.TLS, files["mme.localdomain"]
	mme := dt.Start(t, cfg, nil)
	dt.WaitUp(t, mme, 1)
	wantVector(t, mme)
}
