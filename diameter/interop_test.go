//go:build interop

package diameter_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/covey-epc/covey/diameter"
	dt "github.com/covey-epc/covey/diameter/diametertest"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/trace"
)

func TestInteropFreeDiameterOverTCP(t *testing.T) {
	testenv.Packaged(t, "freeDiameterd")
	if testenv.InNamespace(t) {
		throughFreeDiameter(t, diameter.TCP, "No_SCTP;")
	}
}

func TestInteropFreeDiameterOverSCTP(t *testing.T) {
	testenv.Packaged(t, "freeDiameterd")
	if testenv.OnKernelSCTP(t) {
		throughFreeDiameter(t, diameter.SCTP, "No_TCP;")
	}
}

func TestInteropAutoFallsBackToTCP(t *testing.T) {
	if testenv.OnKernelSCTP(t) {
		peer := dt.Dial(startHSS(t, "hss.localdomain", serveAIR))
		peer.Transport = diameter.Auto
		wantVector(t, startMME(t, peer))
	}
}

// throughFreeDiameter has our MME dial a relay, which dials our HSS in another
// realm. Both of ours leave the transport to be found.
func throughFreeDiameter(t *testing.T, transport diameter.Transport, only string) {
	// freeDiameter does not count 127.0.0.1 as an address. The network is the test's own.
	if err := testenv.Start(t, testenv.Packaged(t, "ip"), "address", "add", "192.0.2.1/32", "dev", "lo").Wait(); err != nil {
		t.Fatal(err)
	}
	var watchdogs atomic.Int32
	hooks := trace.Hooks{Log: slog.New(slog.NewTextHandler(t.Output(), nil)), OnPacket: func(p trace.Packet) {
		if m, err := diameter.Parse(p.Data, diameter.Extensions{}); err == nil && m.Name() == "DWA" && !p.Sent {
			watchdogs.Add(1)
		}
	}}
	relay := diameter.PeerConfig{Identity: "relay.localdomain"}
	cfg := dt.Config("hss.abroad", relay)
	cfg.Realm, cfg.Listen[0] = "abroad", diameter.Endpoint{Address: netip.MustParseAddrPort("192.0.2.1:3868")}
	handle, inbox := dt.Inbox()
	hss := dt.StartService(t, cfg, diameter.Service{Handle: handle}, hooks)

	daemon := startFreeDiameter(t, only, hss.Addrs()[0].Port())
	dt.WaitUp(t, hss, 1)
	relay.Address = netip.MustParseAddrPort("192.0.2.1:3870")
	cfg = dt.Config(theMME.Identity, relay)
	cfg.Watchdog = time.Second
	mme := dt.StartService(t, cfg, diameter.Service{Handle: func(r *diameter.Request) { r.Answer(diameter.Success, nil) }}, hooks)
	dt.WaitUp(t, mme, 1)
	daemon.WaitForCount(`-> 'STATE_OPEN'`, 2)
	if a, b := mme.Stats().Peers[0].Transport, hss.Stats().Peers[0].Transport; a != transport || b != transport {
		t.Errorf("the links are %s and %s", a, b)
	}

	abroad := diameter.Route{Destination: diameter.Address{Realm: "abroad"}}
	answer := dt.Send(mme, abroad, air)
	r := dt.Receive(t, inbox)
	if r.Origin != mme.Address() || !bytes.Contains(r.Raw, []byte(avp(282, 0x40, "mme.localdomain"))) {
		t.Errorf("the AIR is from %v, or lacks its Route-Record", r.Origin)
	}
	serveAIR(r)
	var aia s6a.AIA
	if err := answer.Must(t).Read(&aia, nil); err != nil || aia.Vectors[0] != vector {
		t.Errorf("AIA: %v", err)
	}

	answer = dt.Send(mme, abroad, &s6a.PageRequest{Group: s6a.GroupID{1}})
	page := s6a.PageAnswer{Page: s6a.Page{Members: slices.Repeat([]s6a.Member{{IMSI: air.IMSI, Vector: vector}}, s6a.MaxMembers)}}
	dt.Receive(t, inbox).Answer(diameter.Success, &page)
	page = s6a.PageAnswer{}
	if err := answer.Must(t).Read(&page, nil); err != nil || len(page.Page.Members) != s6a.MaxMembers {
		t.Errorf("a full page through the relay: %d vectors, %v", len(page.Page.Members), err)
	}
	if m := dt.Send(hss, diameter.Route{Destination: mme.Address()}, &s6a.CLR{IMSI: air.IMSI}).Must(t); m.Err() != nil || m.Origin != mme.Address() {
		t.Errorf("CLA from %v: %v", m.Origin, m.Err())
	}

	dt.Until(t, "a watchdog is answered", func() bool { return watchdogs.Load() > 0 })
	_ = mme.Close()
	daemon.WaitFor(`mme.localdomain' sent a DPR with cause: REBOOTING`)
	daemon.Signal(syscall.SIGTERM)
	dt.WaitUp(t, hss, 0)
	if out := daemon.Output(); strings.Contains(out, "Parsing error") {
		t.Error(out)
	}
}

func startFreeDiameter(t *testing.T, only string, hssPort uint16) *testenv.Process {
	// It wants a certificate in its own name even with no use for one.
	dir := t.TempDir()
	certificate, key := filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	openssl := testenv.Start(t, testenv.Packaged(t, "openssl"), "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
		"-nodes", "-subj", "/CN=relay.localdomain", "-out", certificate, "-keyout", key)
	if err := openssl.Wait(); err != nil {
		t.Fatal(err)
	}
	text := fmt.Sprintf(`Identity = "relay.localdomain"; Realm = "localdomain"; Port = 3870; SecPort = 0; No_IPv6; %s
ListenOn = "192.0.2.1"; TLS_Cred = %q, %q; TLS_CA = %[2]q; TLS_DH_Bits = 1024; TcTimer = 2;
ConnectPeer = "hss.abroad" { ConnectTo = "192.0.2.1"; Port = %[4]d; No_TLS; };
ConnectPeer = "mme.localdomain" { ConnectTo = "192.0.2.1"; Port = 3871; No_TLS; };
`, only, certificate, key, hssPort)
	path := filepath.Join(dir, "relay.conf")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return testenv.Start(t, testenv.Packaged(t, "freeDiameterd"), "-c", path)
}
