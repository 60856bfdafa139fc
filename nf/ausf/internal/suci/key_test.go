package suci_test

import (
	"crypto/ecdh"
	"crypto/x509"
	"encoding/pem"
	"testing"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nf/ausf/internal/suci"
)

func FuzzParseKey(f *testing.F) {
	curves := map[suci.Scheme]ecdh.Curve{1: ecdh.X25519(), 2: ecdh.P256()}
	for _, curve := range curves {
		f.Add(check.Must(x509.MarshalPKCS8PrivateKey(check.Must(curve.NewPrivateKey(check.Hex(keyA))))))
	}
	f.Add([]byte(keyB + "\n"))
	f.Fuzz(func(t *testing.T, b []byte) {
		for _, text := range [][]byte{b, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: b}), pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: b})} {
			for scheme, curve := range curves {
				if key, err := suci.ParseKey(scheme, text); err == nil && key.Curve() != curve {
					t.Errorf("scheme %d takes a key for %v", scheme, key.Curve())
				}
			}
		}
	})
}
