package aaa_test

import (
	"testing"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nf/aaa"
	"github.com/covey-epc/covey/ran/wifi"
)

const foreignRealm = "wlan.mnc015.mcc234.3gppnetwork.org"

func stationIn(realm string, c aka.USIM, cfg wifi.StationConfig) *wifi.Station {
	cfg.Realm = realm
	return wifi.NewStation(c, cfg)
}

func TestOtherRealmsNeverReachTheHSS(t *testing.T) {
	r, c, newcomer := start(t), card(0, 0), card(1, 0)
	enrolled := member(c)
	r.logIn(wifi.NewStation(c, enrolled), groupType)
	r.swx.Store(0)
	for _, other := range []string{"other.example", foreignRealm, "a." + realm} {
		r.refused(stationIn(other, c, enrolled))
		r.reported("eg-aka", "unknown realm", other)
		r.refused(stationIn(other, newcomer, member(newcomer)))
		r.reported("enrolment", "unknown realm", other)
		r.refused(stationIn(other, c, stock(eap.AKAPrime)))
		r.reported("eap-aka-prime", "unknown realm", other)
	}
	if n := r.swx.Load(); n != 0 {
		t.Errorf("%d Diameter messages", n)
	}
}

func TestOwnNetworksRealmsAreServedByDefault(t *testing.T) {
	r, s := start(t), storetest.Subscriber(0)
	s.IMSI, s.Group = eps.MustIMSI("234150999999999"), "abroad"
	_, err := r.db.Import(t.Context(), store.Stream(s), store.ImportOptions{})
	check.NoError(t, err)
	c := aka.NewCard(s.IMSI, s.Credentials, 0)
	for _, own := range []string{foreignRealm, "nai.epc.mnc015.mcc234.3gppnetwork.org", ""} {
		r.logIn(stationIn(own, c, stock(eap.AKAPrime)), eap.AKAPrime)
	}
	r.logIn(stationIn(foreignRealm, c, member(c)), groupType)
}

func TestListedRealmsReplaceTheDefault(t *testing.T) {
	r, c := start(t, func(c *aaa.Config) { c.Realms = eap.Realms{"Fleet.example"} }), card(0, 0)
	r.logIn(stationIn("fleet.EXAMPLE", c, member(c)), groupType)
	s := stationIn("fleet.example", c, stock(eap.AKAPrime))
	r.logIn(s, eap.AKAPrime)
	r.costs(4, 2, func() { r.logIn(s, eap.AKAPrime) })
	r.refused(wifi.NewStation(c, stock(eap.AKAPrime)))
}
