package faults

import (
	"context"
	"errors"

	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/ran/wifi"
)

func (u *ue) addStation() {
	cfg := wifi.StationConfig{Faulty: u.role == cheat}
	cfg.Realm, cfg.Methods = eap.Realm(plmn), []eap.Type{eap.AKAPrime}
	if u.w.scenario == "eg-aka" {
		cfg.Member = device.New(u.card, device.State{}, device.Config{TrustedClock: true})
	}
	u.station = wifi.NewStation(u.card, cfg)
}

// logIn also fails if the station's key is not the access point's.
func (u *ue) logIn() error {
	w := u.w
	login, err := w.ap.LogIn(context.Background(), u.station)
	w.note("station: %v logs in by %v: %v", u.imsi, login.Method, err)
	switch {
	case u.role == cheat && errors.Is(err, wifi.ErrRefused):
		w.count("wrong proof in " + w.scenario)
	case err != nil:
	case u.role == cheat:
		w.fail("intruder: %v gave a wrong proof, and logged in", u.imsi)
	case login.Method == eap.AKAPrime:
		w.count(w.scenario + " attached by eap-aka-prime")
	default:
		w.count(w.scenario + " attached by scheme")
	}
	if err == nil {
		w.watch.once("MSK", login.Keys.MSK[:])
	}
	return err
}
