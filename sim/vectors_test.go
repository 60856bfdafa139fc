package sim

import (
	"maps"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/sim/lab"
	"github.com/covey-epc/covey/trace"
)

func startFakeHSS(t *testing.T, handle func(*diameter.Request)) netip.AddrPort {
	t.Helper()
	node, err := diameter.Start(diameter.Config{
		Identity: "hss.localdomain", Realm: "localdomain", Peers: []diameter.PeerConfig{{Identity: "mme.localdomain"}},
		Listen: []diameter.Endpoint{{Address: netip.MustParseAddrPort("127.0.0.1:0"), Transport: diameter.TCP}},
	}, diameter.Service{Applications: []diameter.Application{diameter.S6a}, Handle: handle}, trace.Hooks{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = node.Close() })
	return node.Addrs()[0]
}

func TestVectorsFindsEachWrongAnswer(t *testing.T) {
	o := VectorOptions{Options: Options{Devices: 10, InFlight: 1}}
	fleet, err := Subscribers(o.Options, eps.PLMN{})
	if err != nil {
		t.Fatal(err)
	}
	asked := 0
	o.HSS = startFakeHSS(t, func(r *diameter.Request) {
		keys, rand, sqn, plmn := fleet[asked].Credentials, aka.RAND{byte(asked)}, aka.NewSQN(1, 0), lab.DefaultTAI.PLMN
		v := keys.Vector(rand, sqn, 0, plmn)
		asked++
		switch asked {
		case 2:
			v.AUTN[15]++
		case 3:
			v.XRES, _ = aka.NewRES(make([]byte, 8))
		case 4:
			v = keys.Vector(rand, sqn, 0, eps.MustPLMN("999/70"))
		case 5:
			v = keys.Vector(rand, 0, 0, plmn)
		case 6:
			v = keys.Quintet(rand, sqn, 0).Vector(plmn)
		case 7:
			v = keys.Vector(aka.RAND{}, sqn, 0, plmn)
		case 8:
			r.Refuse(diameter.UserUnknown)
		case 9:
			r.Answer(diameter.Success, &s6a.AIA{Vectors: []aka.Vector{v, v}})
		}
		r.Answer(diameter.Success, &s6a.AIA{Vectors: []aka.Vector{v}})
	})
	report, err := Vectors(t.Context(), o)
	want := map[string]int{
		"AUTN was not made with the card's key": 1, "XRES is not the card's RES": 1, "KASME is not the device's": 1,
		"the sequence number is not above the card's": 1, "AUTN lacks the separation bit": 1, "RAND is that of another vector": 1,
		diameter.UserUnknown.Error(): 1, "the answer has 2 vectors, where one was asked for": 1,
	}
	if err != nil || report.Succeeded != 2 || report.Err() == nil || !maps.Equal(report.Problems, want) {
		t.Errorf("got %+v, %v", report, err)
	}
}

func TestVectorsGivesUp(t *testing.T) {
	o := VectorOptions{Options: Options{Devices: 10, Patience: 300 * time.Millisecond}, HSS: startFakeHSS(t, func(*diameter.Request) {})}
	if _, err := Vectors(t.Context(), o); err == nil {
		t.Error("a silent HSS is no error")
	}
	o.Identity = "stranger.localdomain"
	if _, err := Vectors(t.Context(), o); err == nil || !strings.Contains(err.Error(), "took stranger.localdomain as its peer") {
		t.Errorf("as a stranger: %v", err)
	}
}

func TestAnAddressGivenTwiceFailsTheRun(t *testing.T) {
	tally, report := newTally(), Report{Devices: 3}
	for _, apn := range []eps.APN{"a", "b", "a"} {
		tally.record(&member{}, ran.Event{Kind: ran.Attached, Bearer: ran.Bearer{APN: apn, Address: eps.PDNAddress{IPv4: netip.MustParseAddr("10.45.0.2")}}})
	}
	tally.fill(&report)
	if report.SharedAddresses != 1 || report.Err() == nil {
		t.Errorf("got %+v", report)
	}
}
