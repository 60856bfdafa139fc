package diameter_test

import (
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"math/big"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/covey-epc/covey/diameter"
	dt "github.com/covey-epc/covey/internal/diametertest"
)

// credentials makes a self-signed certificate for each name, and a CA file that trusts them all.
func credentials(t *testing.T, names ...string) map[string]diameter.TLSConfig {
	dir, configs := t.TempDir(), map[string]diameter.TLSConfig{}
	write := func(name string, data []byte, err error) string {
		path := filepath.Join(dir, name)
		if err == nil {
			err = os.WriteFile(path, data, 0o600)
		}
		if err != nil {
			t.Fatal(err)
		}
		return path
	}
	var all []byte
	for _, name := range names {
		public, private, _ := ed25519.GenerateKey(nil)
		template := &x509.Certificate{SerialNumber: big.NewInt(1), DNSNames: []string{name}, NotAfter: time.Now().Add(time.Hour)}
		der, err := x509.CreateCertificate(nil, template, template, public, private)
		certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
		all = append(all, certificate...)
		c := diameter.TLSConfig{Certificate: write(name, certificate, err), CA: write("ca", all, nil)}
		der, err = x509.MarshalPKCS8PrivateKey(private)
		c.Key = write(name+".key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), err)
		configs[name] = c
	}
	return configs
}

func TestTLS(t *testing.T) {
	files := credentials(t, "hss.localdomain", "mme.localdomain", "other.localdomain")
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
