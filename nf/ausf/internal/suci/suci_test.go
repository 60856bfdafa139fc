package suci_test

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nf/ausf/internal/suci"
)

// The test data of TS 33.501 C.4.3.1 and C.4.4.1.
const (
	imsi    = "274012001002086"
	keyA    = "c53c22208b61860b06c62e5406a7b330c2b577aa5558981510d128247d38bd1d"
	keyB    = "F1AB1074477EBCC7F554EA1C5FC368B1616730155E0041AC447D6301975FECDA"
	pointA  = "b2e92f836055a255837debf850b528997ce0201cb82adfe4be1f587d07d8457d"
	pointB  = "039AAB8376597021E855679A9778EA0B67396E68C66DF32C0F41E9ACCA2DA9B9D1"
	outputA = pointA + "cb02352410" + "cddd9e730ef3fa87"
	outputB = pointB + "46A33FC271" + "6AC7DAE96AA30A4D"
	home    = "suci-0-274-012-678-"
)

var keys = suci.Keys{1: check.Must(suci.ParseKey(suci.ProfileA, []byte(keyA))), 255: check.Must(suci.ParseKey(suci.ProfileB, []byte(keyB+"\r\n")))}

func TestAnnexC4(t *testing.T) {
	for _, text := range []string{"0-0-001002086", "1-1-" + outputA, "2-255-" + outputB} {
		if got, err := keys.Open(home + text); err != nil || got.String() != imsi {
			t.Errorf("%s: got %v, %v", text, got, err)
		}
	}
}

func TestEveryBitOfTheOutputCounts(t *testing.T) {
	for prefix, output := range map[string]string{"1-1-": outputA, "2-255-": outputB} {
		for bit := range 4 * len(output) {
			octets := check.Hex(output)
			octets[bit/8] ^= 1 << (bit % 8)
			if _, err := keys.Open(fmt.Sprintf("%s%s%x", home, prefix, octets)); !errors.Is(err, suci.ErrOutput) {
				t.Errorf("%s with bit %d changed: %v", prefix, bit, err)
			}
		}
		for n := 1; n < len(output); n++ {
			if _, err := keys.Open(home + prefix + output[:n]); !errors.Is(err, suci.ErrOutput) {
				t.Errorf("%s cut to %d digits: %v", prefix, n, err)
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	for text, want := range map[string]error{
		"":                                      suci.ErrSyntax,
		"suci-1-example.org-0-0-0-user":         suci.ErrSyntax,
		home + "0-0-":                           suci.ErrSyntax,
		home + "0-0-001002086\n":                suci.ErrSyntax,
		home + "1-257-" + outputA:               suci.ErrSyntax,
		home + "0-0-0010020860":                 suci.ErrOutput, // 16 digits
		home + "0-0-00100208f":                  suci.ErrOutput,
		home + "3-1-" + outputA:                 suci.ErrScheme,
		home + "1-2-" + outputA:                 suci.ErrKey,
		home + "2-1-" + outputB:                 suci.ErrKey,
		home + "1-1-" + strings.Repeat("0", 90): suci.ErrOutput, // a point of low order
	} {
		if _, err := keys.Open(text); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", text, err, want)
		}
	}
}

func TestKeyFiles(t *testing.T) {
	armour := func(kind string, der []byte) []byte { return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}) }
	pkcs8 := func(key any) []byte { return armour("PRIVATE KEY", check.Must(x509.MarshalPKCS8PrivateKey(key))) }
	p256 := check.Must(ecdsa.ParseRawPrivateKey(elliptic.P256(), keys[255].Bytes()))
	ecparam := slices.Concat(
		armour("EC PARAMETERS", check.Hex("06082a8648ce3d030107")),
		armour("EC PRIVATE KEY", check.Must(x509.MarshalECPrivateKey(p256))))
	for name, c := range map[string]struct {
		scheme suci.Scheme
		text   []byte
		want   suci.KeyID // 0 for an error
	}{
		"A in PKCS 8":        {suci.ProfileA, pkcs8(keys[1]), 1},
		"B in PKCS 8":        {suci.ProfileB, pkcs8(p256), 255},
		"B from ecparam":     {suci.ProfileB, ecparam, 255},
		"the wrong curve":    {suci.ProfileA, ecparam, 0},
		"a signing key":      {suci.ProfileA, pkcs8(ed25519.NewKeyFromSeed(make([]byte, 32))), 0},
		"short":              {suci.ProfileA, []byte(keyA[2:]), 0},
		"past P-256's order": {suci.ProfileB, []byte(strings.Repeat("f", 64)), 0},
		"the null scheme":    {suci.Null, []byte(keyA), 0},
	} {
		if key, err := suci.ParseKey(c.scheme, c.text); (err != nil) != (c.want == 0) || err == nil && !key.Equal(keys[c.want]) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzOpen(f *testing.F) {
	for _, text := range []string{"0-0-001002086", "1-1-" + outputA, "2-255-" + outputB} {
		f.Add(home + text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, err := keys.Open(text)
		if field := strings.Split(text, "-"); err == nil && !strings.HasPrefix(got.String(), field[2]+field[3]) {
			t.Errorf("%q opens to %v", text, got)
		}
	})
}
