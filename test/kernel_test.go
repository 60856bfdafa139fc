//go:build interop

package test

import (
	"encoding/json"
	"strconv"
	"testing"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
)

// This one needs no peer, so CI can run it.
func TestInteropKernelAttach(t *testing.T) {
	need(t)
	if !testenv.OnKernelSCTP(t) {
		return
	}
	const devices = 100
	l := newLab(t)
	t.Setenv("XDG_STATE_HOME", l.Dir)
	fleet := l.write("fleet.csv", l.run(coveyPath(), "sim", "subscribers", "--devices", strconv.Itoa(devices)))
	l.run(coveyPath(), "subscriber", "import", fleet)
	l.covey("up").WaitFor(`SCTP runs in the kernel.*127\.0\.0\.2:36412`)

	for _, scheme := range []string{"eps-aka", "dgbaka"} {
		out := l.run(coveyPath(), "sim", "attach", "--mme", "127.0.0.2", "--subscribers", fleet, "--scheme", scheme, "--ping", "--json")
		var report struct{ Succeeded int }
		check.NoError(l.t, json.Unmarshal([]byte(out), &report))
		if report.Succeeded != devices {
			t.Errorf("%s: want %d devices in: %s", scheme, devices, out)
		}
	}
}
