//go:build interop

package test

import (
	"bytes"
	"net"
	"os"
	"path/filepath"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/ran"
)

// Open5GS's gateways have no S11-U, so the MME poses as an eNB to them. The
// subscriber is in covey's HSS alone: the PCRF goes by the policy that we ship.
func TestInteropDataOverNASThroughOpen5GS(t *testing.T) {
	need(t, open5gsGateways...)
	if !testenv.OnKernelSCTP(t) {
		return
	}
	l := newLab(t)
	l.provision(1)
	l.covey("hss")
	l.open5gsGateways(l.shippedPolicy())
	mme := l.covey("mme", "-c", l.open5gsConfig("mme"))

	d := l.enb(true).Add(ran.DeviceConfig{Card: l.card(1, 0), NoRetry: true})
	address := l.do(d, ran.Attach{}).Bearer.Address.IPv4
	if !d.Status().ControlPlane {
		t.Fatal("the device's data does not travel over NAS")
	}
	l.do(d, ran.Ping{To: gatewayAddress}, ran.Release{}, ran.Ping{To: gatewayAddress}, ran.Release{})

	const command = "open the valve"
	server, err := net.Dial("udp", net.JoinHostPort(address.String(), "5683"))
	check.NoError(l.t, err)
	defer func() { _ = server.Close() }()
	_, err = server.Write([]byte(command))
	check.NoError(l.t, err)
	l.await(d, ran.Paged)
	if packet := l.await(d, ran.Received).Data; !bytes.HasSuffix(packet, []byte(command)) {
		t.Errorf("the device received %q", packet)
	}
	l.do(d, ran.Detach{})
	l.wantNoRefusal(mme)
}

// shippedPolicy returns the path of a pcrf.yaml with no database, and the policy from configs.
func (l *lab) shippedPolicy() string {
	l.t.Helper()
	text, err := os.ReadFile(filepath.Join(testenv.Root(), "configs", "open5gs", "pcrf.yaml"))
	check.NoError(l.t, err)
	var shipped struct{ PCRF struct{ Policy yaml.Node } }
	check.NoError(l.t, yaml.Unmarshal(text, &shipped))
	path := l.open5gsConfig("pcrf")
	text, err = yaml.Marshal(map[string]map[string]any{
		"logger": {}, "global": {},
		"pcrf": {"freeDiameter": filepath.Join(l.Dir, "pcrf.conf"), "policy": &shipped.PCRF.Policy},
	})
	check.NoError(l.t, err)
	return l.write(filepath.Base(path), string(text))
}
