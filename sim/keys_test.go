package sim

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
)

// An HSS holds what a stored secret once gave. The value is from
// printf 001010000000001 | openssl mac -digest SHA256 -macopt hexkey:abab...ab HMAC
func TestWithoutASeedKeysComeFromTheStoredSecret(t *testing.T) {
	const want = "1b66997d060b3f2751b00762f510eaedd76316d3b175ae2a44be8ce07a73b7b3"
	dir := t.TempDir()
	t.Setenv("XDG_STATE_HOME", dir)
	if err := os.Mkdir(filepath.Join(dir, "covey"), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(dir, "covey", "fleet-secret"), []byte("covey-fleet-secret 1 "+strings.Repeat("ab", 32)+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	fleet, err := Subscribers(Options{Devices: 1}, eps.PLMN{})
	if err != nil {
		t.Fatal(err)
	}
	k, _ := aka.ParseKey[aka.K](want[:32])
	opc, _ := aka.ParseKey[aka.OPc](want[32:])
	if got := fleet[0].Credentials; got.K != k || got.OPc != opc {
		t.Errorf("got %x%x", got.K[:], got.OPc[:])
	}
}
