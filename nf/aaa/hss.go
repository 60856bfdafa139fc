package aaa

import (
	"errors"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/diameter/swx"
	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/egaka"
)

// vectorQuery is a MAR, and the log-in that waits for its answer.
type vectorQuery struct {
	swx.MAR
	login *login
}

// subscriptionQuery asks whether a subscriber is still allowed and has the same card,
// before the first step of a fast re-authentication, which would not otherwise involve the HSS.
type subscriptionQuery struct {
	imsi  eps.IMSI
	card  aka.KeyTag
	login *login
	held  eap.Packet
}

var errNoVector = errors.New("its answer holds no vector of the scheme that was asked for")

// hssError marks what went wrong at the HSS, or on the way there.
type hssError struct{ error }

func (e hssError) Error() string { return "asking the HSS: " + e.error.Error() }
func (e hssError) Unwrap() error { return e.error }

func fromHome(err error) error {
	if err == nil {
		return nil
	}
	return hssError{err}
}

func (s *Server) fetchVector(q *vectorQuery) {
	maa := new(swx.MAA)
	route := diameter.Route{Destination: diameter.Address{Realm: s.hss.Realm(q.IMSI)}}
	s.hss.Node().Send(route, &q.MAR, diameter.Into(maa, func(err error) {
		var vector aka.Quintet
		if err == nil && (len(maa.Vectors) == 0 || maa.Scheme != q.Scheme) {
			err = errNoVector
		} else if err == nil {
			vector = maa.Vectors[0]
		}
		s.turn(func(c *core) {
			q.login.bind(maa.KeyTag)
			c.vector(q.login, vector, fromHome(err))
		})
	}))
}

func (s *Server) checkSubscription(q subscriptionQuery) {
	saa := new(swx.SAA)
	route := diameter.Route{Destination: diameter.Address{Realm: s.hss.Realm(q.imsi)}}
	s.hss.Node().Send(route, &swx.SAR{IMSI: q.imsi, Assignment: swx.UserDataRequest}, diameter.Into(saa, func(err error) {
		good := err == nil && saa.KeyTag == q.card && (saa.User == nil || !saa.User.Barred)
		s.turn(func(c *core) { c.subscriptionChecked(q, good) })
	}))
}

func (s *Server) sendEnvelope(r egaka.Request[*login]) {
	realm := s.hss.RealmOfPLMN(r.Group.Home())
	if r.IMSI != 0 {
		realm = s.hss.Realm(r.IMSI)
	}
	s.hss.Envelope(realm, r.Envelope, func(answers [][]byte, err error) {
		s.turn(func(c *core) {
			for _, step := range c.group.Answer(c.now, r, answers, fromHome(err)) {
				c.groupStep(step)
			}
		})
	})
}

// fromHSS serves the HSS's requests. What they void is gone before it hears so.
func (s *Server) fromHSS(r *diameter.Request, body diameter.Body) {
	switch m := body.(type) {
	case *s6a.RSR:
		s.purge()
	case *s6a.EnvelopeRequest:
		if err := s.revoke(m.Envelope); err != nil {
			r.Refuse(err)
			return
		}
	default:
		r.Refuse(diameter.CommandUnsupported)
		return
	}
	r.Answer(diameter.Success, nil)
}

// purge forgets the grants, for which a REVOKE may have been lost.
func (s *Server) purge() { s.turn(func(c *core) { c.group.Purge() }) }

func (s *Server) revoke(envelope []byte) error {
	m, err := group.Parse(envelope)
	if err != nil || m.Type != group.TypeRevoke {
		return err
	}
	for _, block := range m.Blocks {
		member, err := group.ParseRevoke(block.Content)
		if err != nil {
			return err
		}
		s.turn(func(c *core) {
			c.group.Revoke(c.now, member)
			c.aka.Forget(member.IMSI)
		})
	}
	return nil
}
