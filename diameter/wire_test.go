package diameter_test

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/covey-epc/covey/diameter"
	dt "github.com/covey-epc/covey/diameter/diametertest"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/trace"
)

// These tests play a peer byte by byte, without the encoder under test.

func u32(n uint32) string { return string(binary.BigEndian.AppendUint32(nil, n)) }

func avp(code uint32, flags byte, data string) string {
	b := u32(code) + u32(uint32(flags)<<24|uint32(8+len(data))) + data
	return b + "\x00\x00\x00"[:-len(b)&3]
}

func message(flags byte, code, application uint32, avps string) string {
	return u32(1<<24|uint32(20+len(avps))) + u32(uint32(flags)<<24|code) + u32(application) + u32(7) + u32(9) + avps
}

const s6aID = uint32(diameter.S6a)

func origin(host string) string { return avp(264, 0x40, host) + avp(296, 0x40, dt.Realm) }

var (
	routing  = avp(263, 0x40, "mme;1") + origin("mme.localdomain") + avp(283, 0x40, dt.Realm)
	userName = avp(1, 0x40, "001010000000001")
	visited  = avp(1407, 0xc0, u32(10415)+"\x00\xf1\x10")
)

func rawAIR(avps string) string { return message(0xc0, 318, s6aID, routing+avps) }

type rawPeer struct {
	net.Conn
	t *testing.T
}

func newRawPeer(t *testing.T, conn net.Conn, err error) rawPeer {
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(30 * time.Second))
	return rawPeer{conn, t}
}

func dialRaw(t *testing.T, n *diameter.Node) rawPeer {
	conn, err := net.Dial("tcp", n.Addrs()[0].String())
	return newRawPeer(t, conn, err)
}

func (p rawPeer) send(s string) {
	p.t.Helper()
	if _, err := io.WriteString(p, s); err != nil {
		p.t.Fatal(err)
	}
}

func (p rawPeer) receive() *diameter.Message {
	p.t.Helper()
	b := make([]byte, 4)
	_, err := io.ReadFull(p, b)
	if err == nil {
		b = append(b, make([]byte, binary.BigEndian.Uint32(b)&0xffffff-4)...)
		_, err = io.ReadFull(p, b[4:])
	}
	m, parseErr := diameter.Parse(b, diameter.Extensions{})
	if err != nil || parseErr != nil {
		p.t.Fatal(err, parseErr)
	}
	return m
}

func (p rawPeer) answer(m *diameter.Message, avps string) {
	s := message(0, m.Command.Code(), uint32(m.Command.Application()), avps)
	p.send(s[:12] + string(m.Raw[12:20]) + s[20:])
}

func (p rawPeer) greet(host string, application uint32) diameter.Result {
	p.send(cer(host, application))
	return p.receive().Result
}

func (p rawPeer) open(host string) {
	p.t.Helper()
	if got := p.greet(host, s6aID); got != diameter.Success {
		p.t.Fatal(got)
	}
}

func cer(host string, application uint32) string {
	return message(0x80, 257, 0, origin(host)+avp(258, 0x40, u32(application)))
}

func (p rawPeer) wantClosed() {
	p.t.Helper()
	if n, err := p.Read(make([]byte, 1)); n > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		p.t.Errorf("the connection is open: %d, %v", n, err)
	}
}

func TestBadRequestsAreAnsweredAndTheLinkStays(t *testing.T) {
	p := dialRaw(t, startHSS(t, "hss.localdomain", serveAIR))
	p.open("MME.localdomain")
	unknown, good := avp(4242, 0xc0, u32(99)+"x"), userName+visited
	proxies := avp(284, 0x40, avp(280, 0x40, "first")+avp(33, 0x40, "1")) + avp(284, 0x40, avp(280, 0x40, "second")+avp(33, 0x40, "2"))
	failed := func(content string) string { return avp(279, 0x40, content) }
	for _, c := range []struct {
		name, request string
		want          diameter.Result
		holds         string
	}{
		{"unknown AVP without M", rawAIR(good + avp(4242, 0x80, u32(99)+"x")), diameter.Success, ""},
		{"standard AVP with M", rawAIR(good + avp(1612, 0xc0, u32(10415))), diameter.Success, ""},
		{"Proxy-Info", rawAIR(good + proxies + avp(282, 0x40, "relay")), diameter.Success, proxies},
		{"unknown AVP with M", rawAIR(good + unknown), diameter.AVPUnsupported, failed(unknown)},
		{"the same, inside a group", rawAIR(good + avp(1408, 0xc0, u32(10415)+unknown)), diameter.AVPUnsupported, failed(unknown)},
		{"no User-Name", rawAIR(visited + proxies), diameter.MissingAVP, failed(avp(1, 0x40, ""))},
		{"no Origin-Host", message(0xc0, 318, s6aID, avp(263, 0x40, "s")+good), diameter.MissingAVP, failed(avp(264, 0x40, ""))},
		{"bad IMSI", rawAIR(avp(1, 0x40, "letters") + visited), diameter.InvalidAVPValue, failed(avp(1, 0x40, "letters"))},
		{"short PLMN", rawAIR(userName + avp(1407, 0xc0, u32(10415)+"ab")), diameter.InvalidAVPLength, ""},
		{"AVP past the end", rawAIR(good + u32(5) + u32(100)), diameter.InvalidAVPLength, failed(avp(5, 0, ""))},
		{"AVP shorter than its header", rawAIR(good + u32(5) + u32(0)), diameter.InvalidAVPLength, "mme;1"},
		{"unknown command", message(0xc0, 999, s6aID, routing), diameter.CommandUnsupported, ""},
		{"unknown base command", message(0x80, 999, 0, origin("mme.localdomain")), diameter.CommandUnsupported, ""},
		{"unknown application", message(0xc0, 318, 4, routing), diameter.ApplicationUnsupported, ""},
		{"E bit", message(0xe0, 318, s6aID, routing+good), diameter.InvalidHeaderBits, ""},
		{"another host", rawAIR(good + avp(293, 0x40, "other")), diameter.UnableToDeliver, ""},
		{"too long", rawAIR(good + avp(5, 0, string(make([]byte, diameter.MaxMessage)))), diameter.InvalidMessageLength, ""},
		{"after a stray answer", message(0, 318, s6aID, "junk") + rawAIR(good), diameter.Success, ""},
		{"watchdog", message(0x80, 280, 0, origin("mme.localdomain")), diameter.Success, ""},
	} {
		p.send(c.request)
		m := p.receive()
		isError := m.Flags&diameter.FlagError != 0
		if m.Result != c.want || isError != (c.want/1000 == 3) || m.HopByHop != 7 || m.EndToEnd != 9 || !bytes.Contains(m.Raw, []byte(c.holds)) {
			t.Errorf("%s: got %v, want %v\n%s", c.name, m.Err(), c.want, hex.Dump(m.Raw))
		}
	}
	p.send("\x02" + rawAIR(good)[1:])
	p.wantClosed()
}

func TestAdmission(t *testing.T) {
	hss := startHSS(t, "hss.localdomain", serveAIR)
	for _, c := range []struct {
		host        string
		application uint32
		want        diameter.Result
	}{{"stranger", s6aID, diameter.UnknownPeer}, {"mme.localdomain", 4, diameter.NoCommonApplication}} {
		p := dialRaw(t, hss)
		if got := p.greet(c.host, c.application); got != c.want {
			t.Errorf("%s got %v, want %v", c.host, got, c.want)
		}
		p.wantClosed()
	}
	p := dialRaw(t, hss)
	p.send(rawAIR(userName + visited))
	p.wantClosed()
}

func TestSecondLinkWinsOnlyIfTheFirstIsDead(t *testing.T) {
	hss := startHSS(t, "hss.localdomain", serveAIR)
	first, twin, restarted := dialRaw(t, hss), dialRaw(t, hss), dialRaw(t, hss)
	first.open("mme.localdomain")
	twin.send(cer("mme.localdomain", s6aID))
	first.answer(first.receive(), origin("mme.localdomain")+avp(268, 0x40, u32(2001)))
	twin.wantClosed()

	restarted.send(cer("mme.localdomain", s6aID))
	if probe := first.receive(); probe.Name() != "DWR" {
		t.Fatalf("the old link got command %v", probe.Command)
	}
	_ = first.Close()
	if got := restarted.receive(); got.Result != diameter.Success {
		t.Error(got.Err())
	}
}

func TestFailover(t *testing.T) {
	for _, how := range []string{"closed", "silent"} {
		t.Run(how, func(t *testing.T) {
			handle, inbox := dt.Inbox()
			backup := dt.Dial(startHSS(t, "backup", handle))
			backup.Priority = 1
			cfg := dt.Config(theMME.Identity, diameter.PeerConfig{Identity: "primary"}, backup)
			cfg.Watchdog = 300 * time.Millisecond
			mme := dt.Start(t, cfg, nil)
			dt.WaitUp(t, mme, 1)
			primary := dialRaw(t, mme)
			primary.open("primary")

			answer := dt.Send(mme, diameter.Route{}, air)
			original := primary.receive()
			for original.Name() == "DWR" {
				original = primary.receive()
			}
			if how == "closed" {
				_ = primary.Close()
			}
			again := dt.Receive(t, inbox)
			if again.Flags != original.Flags|diameter.FlagRetransmitted || !slices.Equal(again.Raw[16:], original.Raw[16:]) {
				t.Errorf("sent again as\n%s", hex.Dump(again.Raw))
			}
			serveAIR(again)
			if answer.Must(t).Origin.Host != "backup" {
				t.Error("the answer is not the backup's")
			}
			if how == "silent" {
				if rest, err := io.ReadAll(primary); err != nil || len(rest) > 100 {
					t.Errorf("wanted one DWR and a close; got %d octets, %v", len(rest), err)
				}
			}
		})
	}
}

func TestGarbledAnswerIsNoRefusal(t *testing.T) {
	mme := dt.Start(t, dt.Config(theMME.Identity, diameter.PeerConfig{Identity: "hss"}), nil)
	hss := dialRaw(t, mme)
	hss.open("hss")
	answer := dt.Send(mme, diameter.Route{}, air)
	hss.answer(hss.receive(), origin("hss"))
	_, err := answer.Wait(t)
	if _, refused := errors.AsType[diameter.Result](err); refused || diameter.ResultOf(err) != diameter.MissingAVP {
		t.Errorf("got %v", err)
	}
}

func TestForward(t *testing.T) {
	handle, inbox := dt.Inbox()
	hss := dt.Start(t, dt.Config("hss", diameter.PeerConfig{Identity: "proxy"}), handle)
	atProxy, passing := dt.Inbox()
	proxy := dt.StartService(t, dt.Config("proxy", theMME, dt.Dial(hss)), diameter.Service{Handle: atProxy, Proxy: true}, trace.Hooks{})
	dt.WaitUp(t, proxy, 1)
	mme := dialRaw(t, proxy)
	mme.open("mme.localdomain")
	forward := func(request string) {
		mme.send(request)
		r := dt.Receive(t, passing)
		proxy.Forward(diameter.Route{}, r, nil, r.Relay)
	}

	request := rawAIR(userName + avp(4242, 0, "kept") + visited)
	forward(request)
	r := dt.Receive(t, inbox)
	if want := request[16:] + avp(282, 0x40, "mme.localdomain"); string(r.Raw[16:]) != want || r.Peer.SpeaksFor(r.Origin) {
		t.Errorf("the HSS got\n%s", hex.Dump(r.Raw))
	}
	serveAIR(r)
	var aia s6a.AIA
	if m := mme.receive(); m.Read(&aia, nil) != nil || m.HopByHop != 7 || m.Origin.Host != "hss" || aia.Vectors[0] != vector {
		t.Errorf("the MME got\n%s", hex.Dump(m.Raw))
	}

	forward(rawAIR(userName + visited + avp(293, 0x40, "proxy")))
	serveAIR(dt.Receive(t, inbox))
	if err := mme.receive().Err(); err != nil {
		t.Errorf("addressed to the proxy itself: %v", err)
	}
	forward(rawAIR(avp(282, 0x40, "proxy")))
	if mme.receive().Result != diameter.LoopDetected {
		t.Error("a loop went unnoticed")
	}
}

// FuzzLink feeds a node anything after a good CER. It must end the link when the input ends.
func FuzzLink(f *testing.F) {
	f.Add([]byte(rawAIR(userName + visited)))
	f.Add([]byte(cer("mme.localdomain", s6aID) + message(0x80, 282, 0, origin("mme.localdomain"))))
	hss := startHSS(f, "hss.localdomain", serveAIR)
	f.Fuzz(func(t *testing.T, input []byte) {
		conn, err := net.DialTCP("tcp", nil, net.TCPAddrFromAddrPort(hss.Addrs()[0]))
		p := newRawPeer(t, conn, err)
		_ = conn.SetLinger(0)
		p.open("mme.localdomain")
		_, _ = p.Write(input)
		_ = conn.CloseWrite()
		if _, err := io.Copy(io.Discard, p); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatal(err)
		}
	})
}
