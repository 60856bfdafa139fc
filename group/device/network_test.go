package device_test

import (
	"log"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/dgbaka"
	"github.com/covey-epc/covey/group/grouptest"
	"github.com/covey-epc/covey/group/hgmaka"
	"github.com/covey-epc/covey/group/serving"
)

// network is what an example takes for its modem. Behind it is the real serving and home code.
type network struct {
	lab    *grouptest.Lab
	member *grouptest.Member
	verify func(aka.RES) (aka.KASME, bool)
}

func newModem() (*network, aka.USIM) {
	l := grouptest.New(dgbaka.New())
	n := &network{lab: l, member: l.NewGroup(1).Members[0]}
	return n, n.member.Card
}

func (n *network) Now() time.Time { return n.lab.Now }
func (n *network) PLMN() eps.PLMN { return grouptest.PLMN }
func (n *network) Net() group.Net { return grouptest.Net }

func (n *network) AttachRequest(_ eps.GUTI, envelope []byte) (aka.RAND, aka.AUTN, []byte) {
	d := n.lab.Offer(envelope)
	if d.Action == serving.Enrol {
		v := n.lab.HSS.AIR(d.IMSI, true)
		n.verify = func(res aka.RES) (aka.KASME, bool) { return v.KASME, res.Equal(v.XRES) }
		return v.RAND, v.AUTN, nil
	}
	n.verify = func(res aka.RES) (aka.KASME, bool) {
		d := n.lab.Engine.Response(n.Now(), d.Conn, res.Bytes())
		return d.KASME, d.Action == serving.Secure
	}
	return d.RAND, d.AUTN, d.Envelope
}

func (n *network) AuthenticationResponse(res aka.RES, kasme aka.KASME) bool {
	networks, ok := n.verify(res)
	return ok && networks == kasme
}

func (n *network) GenericTransport(envelope []byte) []byte { return n.member.Transport(envelope) }

// socket is what the examples take for their link. The core behind it answers each reading.
type socket struct {
	core  *core
	now   time.Time
	inbox [][]byte
}

func newSocket() (*socket, aka.USIM) {
	c := newCore(hgmaka.ID)
	s := &socket{core: c, now: time.Unix(2e9, 0)}
	c.fail, c.down = log.Fatalf, func(datagram []byte) { s.inbox = append(s.inbox, datagram) }
	return s, aka.NewCard(imsi, credentials, 0)
}

func (s *socket) Now() time.Time { return s.now }

func (s *socket) Write(datagram []byte) {
	readings := len(s.core.readings)
	s.core.receive(datagram)
	if len(s.core.readings) > readings {
		s.core.command("thanks")
	}
}

func (s *socket) Read(deadline time.Time) (datagram []byte) {
	if len(s.inbox) == 0 {
		s.now = deadline
		return nil
	}
	datagram, s.inbox = s.inbox[0], s.inbox[1:]
	return datagram
}

func writeToFlash(device.State) error { return nil }
