package suci_test

import (
	"crypto/ecdh"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"testing"

	"github.com/covey-epc/covey/nf/ausf/internal/suci"
)

func FuzzParseKey(f *testing.F) {
	curves := map[suci.Scheme]ecdh.Curve{1: ecdh.X25519(), 2: ecdh.P256()}
	for _, curve := range curves {
		f.Add(must(x509.MarshalPKCS8PrivateKey(must(curve.NewPrivateKey(must(hex.DecodeString(keyA)))))))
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
