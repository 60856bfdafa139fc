//go:build interop

package test

import (
	"crypto/ecdh"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
)

const nrRegistered = `Initial Registration is successful`

// TestInteropUERANSIMRegistersThroughAUSF replaces only the AUSF of a stock 5G
// core. UERANSIM has no profile B.
func TestInteropUERANSIMRegistersThroughAUSF(t *testing.T) {
	need(t, "mongod", "nr-gnb", "nr-ue", "nr-cli", "open5gs-nrfd", "open5gs-scpd", "open5gs-udrd", "open5gs-udmd", "open5gs-pcfd", "open5gs-amfd")
	if !besideMongoDB(t) {
		return
	}
	const plain, concealed, used subscriber = 1, 2, 3
	l := newLab(t)
	l.provision(used)
	l.copyToMongoDB()
	nrf, amf := l.open5gs5GCore()
	// This HSS has one subscriber, far ahead of where the lab's database has it.
	ahead := fmt.Sprintf("imsi,k,opc,sqn\n%s,%s,%s,1000000\n", used.IMSI(), used.K(), used.OPc())
	l.run(coveyPath(), "subscriber", "import", l.write("ahead.csv", ahead), "--db", "ahead.db")
	hss := l.covey("hss", "-c", shipped("hss"), "--db", "ahead.db")
	config, publicKey := l.ausfWithKey()
	ausf := l.covey("ausf", "-c", config)
	instance := ausf.WaitFor(`registered with the NRF.* instance=(\S+)`)[1]
	l.start("nr-gnb", "-c", l.configure("ueransim/gnb.yaml")).WaitFor("NG Setup procedure is successful")

	device := l.nrUE(used, nil)
	device.WaitFor(nrRegistered)
	hss.Stop()
	l.covey("hss", "-c", shipped("hss"))
	ausf.WaitForCount("Diameter peer is up", 2)

	t.Run("after a resynchronisation", func(t *testing.T) {
		l.in(t).run("nr-cli", "imsi-"+used.IMSI(), "--exec", "deregister normal")
		device.WaitForCount(nrRegistered, 2)
		if n := strings.Count(device.Output(), "Sending Authentication Failure due to SQN out of range"); n != 1 {
			t.Errorf("%d resynchronisations, want one", n)
		}
	})
	// The HSS keeps the INDs from 16 up for caches.
	const onPrefetchedVector = `(?s)Received SQN \[[0-9A-F]{10}[13579BDF][0-9A-F]\].*` + nrRegistered
	t.Run("with the null scheme", func(t *testing.T) { l.in(t).nrUE(plain, nil).WaitFor(onPrefetchedVector) })
	t.Run("with profile A", func(t *testing.T) {
		l.in(t).nrUE(concealed, publicKey).WaitFor(onPrefetchedVector)
		amf.WaitFor(`suci-0-001-01-0000-1-1-[0-9a-f]{90}`)
	})
	if strings.Contains(ausf.Output(), " failed") {
		t.Error("the AUSF reports a failure")
	}
	t.Run("the NRF restarts", func(t *testing.T) {
		nrf.Kill()
		again := l.in(t).open5gs("nrf")
		again.WaitFor(instance + `\] NF registered`)
		ausf.Stop()
		again.WaitFor(instance + `\] NF de-registered`)
	})
}

// open5gs5GCore starts what a registration needs, but for the AUSF.
func (l *lab) open5gs5GCore() (nrf, amf *testenv.Process) {
	l.t.Helper()
	nrf = l.open5gs("nrf")
	for _, function := range []string{"scp", "udr", "udm", "pcf", "amf"} {
		amf = l.open5gs(function)
		if amf.WaitFor(`NF registered|HTTP2 framing layer`)[0] != "NF registered" {
			l.t.Skip("Open5GS's 5G functions need a newer libcurl than they have: 7.88 fails on HTTP/2")
		}
	}
	return nrf, amf
}

// ausfWithKey turns on the key in the shipped configuration, and makes it.
func (l *lab) ausfWithKey() (config string, publicKey []byte) {
	key, err := ecdh.X25519().GenerateKey(nil)
	check.NoError(l.t, err)
	der, err := x509.MarshalPKCS8PrivateKey(key)
	check.NoError(l.t, err)
	l.write("hnet-1.key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})))
	text, err := os.ReadFile(shipped("ausf"))
	check.NoError(l.t, err)
	return l.write("ausf.yaml", strings.Replace(string(text), "# suci_keys", "suci_keys", 1)), key.PublicKey().Bytes()
}

// nrUE switches on one of UERANSIM's devices. With a key it conceals its identity.
func (l *lab) nrUE(s subscriber, publicKey []byte) *testenv.Process {
	l.t.Helper()
	config := l.render("ueransim/ue.yaml", struct {
		subscriber
		PublicKey []byte
	}{s, publicKey})
	return l.start("nr-ue", "-c", l.write("ue-"+s.IMSI()+".yaml", config))
}
