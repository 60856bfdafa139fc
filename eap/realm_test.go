package eap

import (
	"errors"
	"testing"
)

func TestWhichRealmsAreServed(t *testing.T) {
	const imsi = "234150999999999"
	home, listed := Realms{HomeRealms}, Realms{"Fleet.example"}
	for _, c := range []struct {
		realms        Realms
		realm, digits string
		served        bool
	}{
		{nil, "any.example", imsi, true},
		{listed, "fleet.EXAMPLE", imsi, true},
		{listed, "a.fleet.example", imsi, false},
		{listed, "wlan.mnc015.mcc234.3gppnetwork.org", imsi, false},
		{home, "wlan.mnc015.mcc234.3gppnetwork.org", imsi, true},
		{home, "wlan.mnc150.mcc234.3gppnetwork.org", imsi, true}, // an IMSI does not say how long its MNC is
		{home, "NAI.EPC.mnc015.mcc234.3gppnetwork.org", imsi, true},
		{home, "wlan.mnc015.mcc234.3gppnetwork.org", "23415", true},
		{home, "wlan.mnc150.mcc234.3gppnetwork.org", "23415", false},
		{home, "wlan.mnc016.mcc234.3gppnetwork.org", imsi, false},
		{home, "wlan.mnc015.mcc235.3gppnetwork.org", imsi, false},
		{home, "wlan.mnc015.mcc235.3gppnetwork.org", "", true},
		{home, "x.wlan.mnc015.mcc234.3gppnetwork.org", imsi, false},
		{home, "wlan.mnc015.mcc234.3gppnetwork.org.x", "", false},
		{home, HomeRealms, imsi, false},
	} {
		if err := c.realms.Check(c.realm, c.digits); (err == nil) != c.served || err != nil && !errors.Is(err, ErrRealm) {
			t.Errorf("%+v: %v", c, err)
		}
	}
}
