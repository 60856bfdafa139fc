//go:build interop

package aka

import (
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"strings"
	"testing"

	"github.com/covey-epc/covey/internal/testenv"
)

// osmoAucGen returns the "NAME: value" lines that osmo-auc-gen prints.
func osmoAucGen(t *testing.T, c Credentials, challenge RAND, args ...string) map[string]string {
	t.Helper()
	cmd := exec.Command(testenv.Packaged(t, "osmo-auc-gen"), append([]string{"-3", "-a", c.Algorithm.String(),
		"-k", hex.EncodeToString(c.K[:]), "-o", hex.EncodeToString(c.OPc[:]), "-r", hex.EncodeToString(challenge[:])}, args...)...)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, out)
	}
	fields := map[string]string{}
	for line := range strings.Lines(string(out)) {
		name, value, _ := strings.Cut(line, ":")
		fields[name] = strings.TrimSpace(value)
	}
	return fields
}

func TestInteropOsmoAucGen(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	block := func() [16]byte { return join(random.Uint64(), random.Uint64()) }
	for i := range 20 {
		c := Credentials{Algorithm(i % 2), block(), block()}
		challenge, sqn, amf := RAND(block()), SQN(random.Uint64N(1<<47)), AMF(random.Uint32())

		// With XOR it does not use the SQN that it is given, so take the one that it reports.
		want := osmoAucGen(t, c, challenge, "-s", fmt.Sprint(uint64(sqn)), "-f", amf.String())
		if _, err := fmt.Sscan(want["SQN"], &sqn); err != nil {
			t.Fatal(err)
		}
		q := c.Quintet(challenge, sqn, amf)
		expect(t, "AUTN", q.AUTN[:], want["AUTN"])
		expect(t, "CK", q.CK[:], want["CK"])
		expect(t, "IK", q.IK[:], want["IK"])
		expect(t, "RES", q.XRES.Bytes(), want["RES"][:16])

		auts := c.AUTS(challenge, sqn)
		if got := osmoAucGen(t, c, challenge, "-A", hex.EncodeToString(auts[:]))["SQN.MS"]; got != fmt.Sprint(uint64(sqn)) {
			t.Errorf("%v: it read SQN %q from the AUTS of %d", c.Algorithm, got, sqn)
		}
	}
}
