//go:build interop

package aaa_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/covey-epc/covey/aka"
	dt "github.com/covey-epc/covey/diameter/diametertest"
	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/nf/aaa"
	"github.com/covey-epc/covey/ran/wifi"
	"github.com/covey-epc/covey/trace"
)

var simRequest = regexp.MustCompile(`CTRL-REQ-SIM-(\d+):UMTS-AUTH:([0-9a-f]{32}):([0-9a-f]{32})`)

// eapolTest runs eapol_test, which has no USIM of its own, with a card behind
// its control socket. network has the lines of its network block.
func (r *rig) eapolTest(t *testing.T, card aka.USIM, network string, args ...string) (output string, err error) {
	dir := shortDir(t)
	file := write(t, dir, "test.conf", "ctrl_interface=%s\nexternal_sim=1\nnetwork={\nkey_mgmt=WPA-EAP\n%s\n}\n", dir, network)
	p := testenv.Start(t, testenv.Packaged(t, "eapol_test"), append([]string{
		"-c", file, "-a", "127.0.0.1", "-p", fmt.Sprint(r.server.Addr().Port()), "-s", secret, "-W",
	}, args...)...)
	control := &net.UnixAddr{Name: filepath.Join(dir, "test"), Net: "unixgram"}
	serveUnix(t, filepath.Join(dir, "card"), func(request string) string { return runCard(card, request) }, func(conn *net.UnixConn) bool {
		_, err := conn.WriteToUnix([]byte("ATTACH"), control)
		return err == nil
	})
	err = p.Wait()
	return p.Output(), err
}

func runCard(card aka.USIM, request string) string {
	m := simRequest.FindStringSubmatch(request)
	if m == nil {
		return ""
	}
	rand := check.Hex(m[2])
	autn := check.Hex(m[3])
	r, err := card.Authenticate(aka.RAND(rand), aka.AUTN(autn))
	answer := fmt.Sprintf("UMTS-AUTH:%x:%x:%x", r.IK[:], r.CK[:], r.RES.Bytes())
	if stale, ok := errors.AsType[*aka.SyncError](err); ok {
		answer = fmt.Sprintf("UMTS-AUTS:%x", stale.AUTS)
	} else if err != nil {
		answer = "UMTS-FAIL"
	}
	return "CTRL-RSP-SIM-" + m[1] + ":" + answer
}

func TestInteropEapolTest(t *testing.T) {
	for name, method := range map[string]struct{ eap, prefix string }{"eap-aka": {"AKA", "0"}, "eap-aka-prime": {"AKA'", "6"}} {
		network := fmt.Sprintf("eap=%s\nidentity=\"%s%v@%s\"", method.eap, method.prefix, card(0, 0).IMSI(), realm)
		for _, c := range []struct {
			name, more string
			sqn        aka.SQN
			full, fast int
			shows      string
		}{
			{name: "once", full: 1, shows: "AT_CHECKCODE"},
			{name: "after a resynchronisation", sqn: farAhead, full: 1, shows: "Synchronization-Failure"},
			{name: "fast, then by pseudonym", full: 2, fast: 3, shows: "subtype Reauthentication"},
			{name: "with result indications", more: `phase1="result_ind=1"`, full: 1, fast: 1, shows: "subtype Notification"},
			{name: "anonymously", more: `anonymous_identity="anonymous@` + realm + `"`, full: 1, shows: "AT_ANY_ID_REQ"},
			{name: "with a stale pseudonym", more: fmt.Sprintf(`anonymous_identity="%cforgotten@%s"`, map[string]rune{"0": '2', "6": '7'}[method.prefix], realm), full: 1, shows: "AT_PERMANENT_ID_REQ"},
		} {
			t.Run(name+"/"+c.name, func(t *testing.T) {
				r := start(t, func(c *aaa.Config) { c.Reauthentication.Count = 2 })
				logins := c.full + c.fast
				out, err := r.eapolTest(t, card(0, c.sqn), network+"\n"+c.more, "-r", fmt.Sprint(logins-1))
				if err != nil || !strings.Contains(out, fmt.Sprintf("MPPE keys OK: %d  mismatch: 0", logins)) || !strings.Contains(out, c.shows) {
					t.Fatalf("eapol_test ended with %v, and should have shown %q", err, c.shows)
				}
				for range c.full {
					r.reported(name, trace.Success)
				}
				for range c.fast {
					r.reported("fast reauthentication", trace.Success)
				}
			})
		}
		for result, spoil := range map[trace.Result]func(*aka.Card) aka.USIM{
			"refused by station": func(c *aka.Card) aka.USIM { c.Credentials.K[0]++; return c },
			"wrong proof":        func(c *aka.Card) aka.USIM { return wrongRES{c} },
		} {
			t.Run(name+"/"+string(result), func(t *testing.T) {
				r := start(t)
				if out, err := r.eapolTest(t, spoil(card(0, 0)), network); err == nil || !strings.Contains(out, "(Access-Reject)") {
					t.Fatalf("eapol_test ended with %v", err)
				}
				r.reported(name, result)
			})
		}
	}
	t.Run("a station with both methods is not bid down", func(t *testing.T) {
		r := start(t)
		_, err := r.eapolTest(t, card(0, 0), fmt.Sprintf("eap=AKA AKA'\nidentity=\"0%v\"", card(0, 0).IMSI()))
		check.NoError(t, err)
		r.reported("eap-aka-prime", trace.Success)
	})
}

func TestInteropPseudonymOutlastsARestart(t *testing.T) {
	state := stateIn(filepath.Join(t.TempDir(), "state"))
	r := start(t, state, func(c *aaa.Config) { c.Reauthentication.Count = 0 })
	network := fmt.Sprintf("eap=AKA'\nidentity=\"6%v@%s\"\n", card(0, 0).IMSI(), realm)
	out, err := r.eapolTest(t, card(0, 0), network, "-r", "1")
	pseudonym := regexp.MustCompile(`7[A-Z2-7]{26}@` + realm).FindString(out)
	if err != nil || pseudonym == "" {
		t.Fatalf("eapol_test ended with %v and the pseudonym %q", err, pseudonym)
	}
	r = r.serveAgain(state)
	r.forbid(card(0, 0).IMSI())
	_, err = r.eapolTest(t, card(0, 0), network+fmt.Sprintf("anonymous_identity=%q", pseudonym))
	check.NoError(t, err)
}

type wrongRES struct{ aka.USIM }

func (c wrongRES) Authenticate(rand aka.RAND, autn aka.AUTN) (r aka.Response, err error) {
	r, err = c.USIM.Authenticate(rand, autn)
	if err == nil {
		r.RES, err = aka.NewRES(make([]byte, 8))
	}
	return r, err
}

// Our station and access point against a server that we did not write.
func TestInteropStationAgainstHostapd(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	_, server := startHostapd(t, "eap_sim_aka_result_ind=1")
	r := &rig{t: t, ap: accessPoint(t, wifi.AccessPointConfig{Server: server, Secret: secret})}
	for i, method := range []eap.Type{eap.AKA, eap.AKAPrime, eap.AKA, eap.AKAPrime} {
		cfg, c := stock(method), &watchedCard{USIM: card(i, farAhead)}
		cfg.ResultIndications = i >= 2
		s := wifi.NewStation(c, cfg)
		for range 3 {
			r.logIn(s, method)
		}
		if len(c.separated) != 2 {
			t.Errorf("%v: the card ran %d times, want a resynchronisation and then fast log-ins", method, len(c.separated))
		}
	}
	c := card(5, 0)
	r.logIn(wifi.NewStation(c, member(c, eap.AKAPrime)), eap.AKAPrime)
}

// wiredHostapd starts an authenticator for the server, and returns it and the station's end of its cable.
func (r *rig) wiredHostapd(t *testing.T, hostapd string) (*testenv.Process, netlink.Link) {
	check.NoError(t, netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "port", Flags: net.FlagUp}, PeerName: "station"}))
	wire, err := netlink.LinkByName("station")
	check.NoError(t, err)
	check.NoError(t, netlink.LinkSetUp(wire))
	p := testenv.Start(t, hostapd, "-dK", write(t, t.TempDir(), "hostapd.conf", `interface=port
driver=wired
ieee8021x=1
use_pae_group_addr=1
own_ip_addr=127.0.0.1
auth_server_addr=127.0.0.1
auth_server_port=%d
auth_server_shared_secret=%s
`, r.server.Addr().Port(), secret))
	p.WaitFor("AP-ENABLED")
	return p, wire
}

func TestInteropBarEndsASessionAtHostapd(t *testing.T) {
	hostapd := testenv.Packaged(t, "hostapd")
	if !testenv.InNamespace(t) {
		return
	}
	r := start(t, func(c *aaa.Config) { c.SessionTimeout = 3 * time.Second })
	p, wire := r.wiredHostapd(t, hostapd)
	s, link := wifi.NewStation(card(0, 0), stock(eap.AKAPrime)), eapol(t, wire.Attrs().Index)
	logInWhenAsked := func(times int) error {
		dt.Until(t, "hostapd's timer runs out", func() bool { return strings.Count(p.Output(), "entering state REAUTHENTICATE") >= times })
		_, err := s.LogIn(time.Now, link)
		return err
	}
	check.NoError(t, logInWhenAsked(0))
	check.NoError(t, logInWhenAsked(1))
	if strings.Contains(p.Output(), "AP-STA-DISCONNECTED") {
		t.Fatal("an honest station was dropped")
	}
	r.change(0, func(s *store.Subscriber) { s.Subscription.Barred = true })
	if err := logInWhenAsked(2); !errors.Is(err, wifi.ErrRefused) {
		t.Fatalf("after the bar: %v", err)
	}
	p.WaitFor("AP-STA-DISCONNECTED")
}

func TestInteropThroughWiredHostapd(t *testing.T) {
	hostapd := testenv.Packaged(t, "hostapd")
	if !testenv.InNamespace(t) {
		return
	}
	r := start(t)
	p, wire := r.wiredHostapd(t, hostapd)
	c := card(0, 0)
	cfg := member(c)
	cfg.AccessPoint = "loopback"
	login, err := wifi.NewStation(c, cfg).LogIn(time.Now, eapol(t, wire.Attrs().Index))
	if err != nil || login.Method != groupType {
		t.Fatalf("%v, %v", login.Method, err)
	}
	r.reported("enrolment", trace.Success)
	r.reported("eg-aka", trace.Success)
	p.WaitFor(fmt.Sprintf(`MS-MPPE-Recv-Key.*: % x`, login.Keys.MSK[:32]))
	p.WaitFor(fmt.Sprintf(`MS-MPPE-Send-Key.*: % x`, login.Keys.MSK[32:]))
	p.WaitFor("AP-STA-CONNECTED " + wire.Attrs().HardwareAddr.String())
}

// eapol returns a link of IEEE 802.1X over an Ethernet interface.
func eapol(t *testing.T, index int) wifi.Link {
	const version, eapPacket, eapolStart = 2, 0, 1
	protocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_PAE))
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, int(protocol))
	check.NoError(t, err)
	file := os.NewFile(uintptr(fd), "eapol")
	t.Cleanup(func() { _ = file.Close() })
	pae := &unix.SockaddrLinklayer{Protocol: protocol, Ifindex: index, Halen: 6, Addr: [8]byte{0x01, 0x80, 0xc2, 0, 0, 0x03}}
	check.NoError(t, unix.Bind(fd, pae))
	send := func(kind byte, body []byte) {
		check.NoError(t, unix.Sendto(fd, append(binary.BigEndian.AppendUint16([]byte{version, kind}, uint16(len(body))), body...), 0, pae))
	}
	return func(peer *eap.Peer) error {
		frame, begun := make([]byte, 1500), false
		for end := time.Now().Add(time.Minute); !peer.Done(); {
			if time.Now().After(end) {
				return errors.New("the authenticator is silent")
			}
			check.NoError(t, file.SetReadDeadline(time.Now().Add(time.Second)))
			n, err := file.Read(frame)
			if err != nil && !begun {
				send(eapolStart, nil)
			}
			if n < 8 || frame[1] != eapPacket || !begun && eap.Code(frame[4]) != eap.Request {
				continue
			}
			if response, _ := peer.Receive(time.Now(), frame[4:n]); response != nil {
				begun = true
				send(eapPacket, response)
			}
		}
		return nil
	}
}
