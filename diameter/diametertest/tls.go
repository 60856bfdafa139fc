package diametertest

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"math/big"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/covey-epc/covey/diameter"
)

// Certificates makes a self-signed certificate for each name, and a CA file that trusts them all.
func Certificates(t testing.TB, names ...string) map[string]diameter.TLSConfig {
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
