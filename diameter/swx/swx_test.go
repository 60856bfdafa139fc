package swx_test

import (
	"testing"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter/diametertest"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/diameter/swx"
	"github.com/covey-epc/covey/eps"
)

var (
	imsi    = eps.MustIMSI("001010000000001")
	quintet = aka.Credentials{}.Quintet(aka.RAND{1}, 32, 0)

	exchanges = []diametertest.Exchange{
		{
			Request: &swx.MAR{IMSI: imsi, RAT: s6a.WLAN, Scheme: swx.EAPAKAPrime, AccessNetwork: "WLAN", Vectors: 2, Resync: &s6a.Resync{RAND: aka.RAND{2}, AUTS: aka.AUTS{3}}},
			Answer:  &swx.MAA{IMSI: imsi, Scheme: swx.EAPAKAPrime, Vectors: []aka.Quintet{quintet, quintet}, KeyTag: 7},
		},
		{
			Request: &swx.SAR{IMSI: imsi, Assignment: swx.UserDataRequest, APN: "internet"},
			Answer:  &swx.SAA{IMSI: imsi, User: &swx.UserData{MSISDN: "15551234567", Barred: true}, KeyTag: 7},
		},
	}
)

func TestRoundTrip(t *testing.T) { diametertest.RoundTrip(t, exchanges, swx.Decode) }

func FuzzDecode(f *testing.F) { diametertest.Fuzz(f, exchanges, swx.Decode) }
