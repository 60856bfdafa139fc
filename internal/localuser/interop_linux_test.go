//go:build interop

package localuser

import (
	"testing"

	"github.com/covey-epc/covey/internal/testenv"
)

func TestInteropOwnerOnKernelSCTP(t *testing.T) {
	if !testenv.OnKernelSCTP(t) {
		return
	}
	for _, e := range []ends{{"127.0.0.8", "127.0.0.8"}, {"0.0.0.0", "127.0.0.1"}, {"::1", "::1"}} {
		checkSCTP(t, e)
		checkTCP(t, e)
		checkUDP(t, e)
	}
}
