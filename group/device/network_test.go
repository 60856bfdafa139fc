package device_test

import (
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/dgbaka"
	"github.com/covey-epc/covey/group/grouptest"
	"github.com/covey-epc/covey/group/hgmaka"
	"github.com/covey-epc/covey/group/serving"
)

// network is what the examples take for their platform. Behind it is the real serving and home code.
type network struct {
	lab    *grouptest.Lab
	member *grouptest.Member
	peer   serving.Peer
	inbox  [][]byte
	verify func(aka.RES) (aka.KASME, bool)
}

func newNetwork(s group.Scheme) *network {
	l := grouptest.New(s)
	return &network{lab: l, member: l.NewGroup(1).Members[0]}
}

func newModem() (*network, aka.USIM) {
	n := newNetwork(dgbaka.New())
	return n, n.member.Card
}

func newSocket() (*network, aka.USIM) {
	n := newNetwork(hgmaka.New())
	g := n.lab.NewGateway(n.member.Group)
	g.Listen(n.member)
	n.peer, n.lab.Tap = g.Peer, func(p grouptest.Packet) []grouptest.Packet {
		if p.Link == grouptest.Capillary && !p.Up {
			n.inbox = append(n.inbox, p.Data)
		}
		return []grouptest.Packet{p}
	}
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

func (n *network) Write(datagram []byte) {
	n.lab.Send(grouptest.Packet{Link: grouptest.Capillary, Up: true, Member: n.member, Peer: n.peer, Data: datagram})
}

func (n *network) Read(deadline time.Time) (datagram []byte) {
	if n.lab.RunUntil(deadline.Sub(n.Now()), func() bool { return len(n.inbox) > 0 }) {
		datagram, n.inbox = n.inbox[0], n.inbox[1:]
	}
	return datagram
}
