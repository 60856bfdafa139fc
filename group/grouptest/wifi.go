package grouptest

import (
	"time"

	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/egaka"
	"github.com/covey-epc/covey/group/serving"
)

// This file stands in for an access point and RADIUS. On WLAN a packet is EAP.

// The Wi-Fi network.
const (
	Realm       = "wlan.example"
	AccessPoint = "hall"
	Server      = "aaa.example"
)

// Step is a step of the AAA server, whose runs need no name.
type Step = egaka.Step[struct{}]

// Station returns the configuration of a member's side of EG-AKA.
func (l *Lab) Station() egaka.PeerConfig {
	return egaka.PeerConfig{Type: egaka.Type(group.DefaultCodePoints()), Realm: Realm, Random: l.Random}
}

// Associate gives the AAA server an identity, and awaits its first step.
func (l *Lab) Associate(identity string) Step {
	return l.AwaitHome(l.AAA.Start(l.Now, struct{}{}, identity, AccessPoint))
}

// AwaitHome returns s, or the step that follows if s is to wait for the HSS.
func (l *Lab) AwaitHome(s Step) Step {
	for requests := l.AAA.Requests(); len(requests) > 0; requests = l.AAA.Requests() {
		for _, r := range requests {
			answers, err := l.askHome(r.Envelope)
			for _, next := range l.AAA.Answer(l.Now, r, answers, err) {
				if next.Run == s.Run {
					s = next
				}
			}
		}
	}
	return s
}

func (l *Lab) askHome(envelope []byte) ([][]byte, error) {
	sent := l.tap(Packet{Link: S6a, Up: true, Data: envelope})
	switch {
	case len(sent) == 0:
		l.Run(5 * time.Second)
		return nil, serving.ErrTimeout
	case l.HSS.Stock:
		return nil, serving.ErrUnsupported
	}
	defer l.Settle() // any REVOKE
	return l.HSS.Answer(sent[0].Data), nil
}

// revokeAtAAA gives the AAA server its copy of a REVOKE.
func (l *Lab) revokeAtAAA(envelope []byte) {
	if m, err := group.ParseSingle(envelope); err == nil && m.Type == group.TypeRevoke {
		if member, err := group.ParseRevoke(m.Blocks[0].Content); err == nil {
			l.AAA.Revoke(l.Now, member)
		}
	}
}

// Login is how a conversation went.
type Login struct {
	// Step is the server's last.
	Step
	// In says that both ends hold the Step's keys, and that the server knows whose they are.
	In bool
	// Ignored is why the station did not answer, if it did not.
	Ignored error
}

// Conversation is an EG-AKA method with the identity that it opens with.
type Conversation interface {
	eap.Method
	Identity() string
}

// LogIn enrols if the member must, and then runs EG-AKA.
func (m *Member) LogIn() Login {
	l := m.lab
	if !m.Device.State().Enrolled() {
		if login := m.Talk(egaka.NewEnrolment(m.Device, l.Station())); !m.Device.State().Enrolled() {
			return login
		}
	}
	return m.Talk(egaka.NewAttempt(l.Now, m.Device, l.Station()))
}

// Talk runs a conversation until the server has decided or the station is silent.
func (m *Member) Talk(c Conversation) (login Login) {
	l, peer := m.lab, eap.NewPeer(c.Identity(), c)
	exchange := func(request eap.Packet) (data []byte) {
		var response []byte
		response, login.Ignored = peer.Receive(l.Now, m.over(WLAN, false, request.Append(nil)))
		if response != nil {
			p, _ := eap.Parse(m.over(WLAN, true, response))
			data = p.Data
		}
		return data
	}
	login.Step = l.Associate(string(exchange(eap.Packet{Code: eap.Request, Type: eap.Identity})))
	for id := uint8(1); login.Action == egaka.Send; id++ {
		response := exchange(eap.Packet{Code: eap.Request, ID: id, Type: c.Type(), Data: login.Envelope})
		if login.Ignored != nil {
			return login
		}
		login.Step = l.AwaitHome(login.Run.Receive(l.Now, response))
	}
	if login.Action == egaka.Accept {
		exchange(eap.Packet{Code: eap.Success})
		keys, ok := peer.Keys()
		login.In = ok && keys == login.Keys && login.Run.IMSI == m.IMSI
	}
	return login
}
