package aaa_test

import (
	"testing"
	"time"

	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/egaka"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nf/aaa"
	"github.com/covey-epc/covey/ran/wifi"
)

func TestMemberInsistsOnItsServer(t *testing.T) {
	r, c := start(t, func(c *aaa.Config) { c.HSS.Identity = "AAA.localdomain" }), card(0, 0)
	cfg := member(c, eap.AKAPrime)
	cfg.Server = "aaa.LocalDomain"
	pinned := wifi.NewStation(c, cfg)
	r.logIn(pinned, groupType)

	// Another server of the realm has a genuine grant, and could also run EAP-AKA'.
	another := func(c *aaa.Config) { c.HSS.Identity = "ausf.localdomain" }
	r = r.serveAgain(another)
	_, err := r.ap.LogIn(t.Context(), pinned)
	check.ErrorIs(t, err, egaka.ErrServer)
	cfg.Server = ""
	r.logIn(wifi.NewStation(c, cfg), groupType)
	r.serveAgain(another, only(aaa.AKAPrime)).refused(pinned)
	check.Is(t, "it will enrol again", cfg.Member.State().Doubted, true)
}

func TestOldIdentityGetsEAPAKAPrime(t *testing.T) {
	r, c := start(t), card(0, 0)
	for _, user := range []string{"cv1.APEQAQIDBAUAASAhIiMkJSYnKCkqKywtLi9PRxIttPuxHg", "cv1.enrol"} {
		identity := user + "@" + realm
		peer := eap.NewPeer(identity, eap.NewAKAPeer(c, stock(eap.AKAPrime).AKAPeerConfig).Begin(identity)...)
		r.costs(6, 2, func() { check.NoError(t, r.ap.Link(t.Context())(peer)) })
		_, keyed := peer.Keys()
		check.Is(t, "it is in, by EAP-AKA'", keyed && peer.Method() == eap.AKAPrime, true)
	}
	r.reported("eg-aka", "fell back", "version 1", "upgrade")
}

func TestMemberThatHidesItsIMSINeverFallsBack(t *testing.T) {
	r, c := start(t), card(0, 0)
	cfg := stock(eap.AKAPrime)
	cfg.Member = device.New(c, device.State{}, device.Config{TrustedClock: true, HideIMSI: true})
	s := wifi.NewStation(c, cfg)
	r.logIn(s, groupType)

	r.change(0, func(s *store.Subscriber) { s.Group = "" })
	for _, tune := range []func(*aaa.Config){only(aaa.EGAKA, aaa.AKAPrime), only(aaa.AKAPrime)} {
		r = r.serveAgain(tune)
		r.forbid(c.IMSI())
		r.refused(s)
		_, err := s.LogIn(func() time.Time { return time.Now().Add(2 * time.Hour) }, r.ap.Link(t.Context()))
		check.ErrorIs(t, err, wifi.ErrRefused)
	}
}
