package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	dt "github.com/covey-epc/covey/diameter/diametertest"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/trace"
)

const diskSize = 16 << 20

var testPLMN = eps.MustPLMN("001/01")

func TestSoakFullDisk(t *testing.T) {
	if testenv.InMountNamespace(t) {
		t.Run("HSS", fullDatabase)
		t.Run("MME", func(t *testing.T) { fullStateFile(t, "mme:\n", "mme:\n  state: %q\n", "sending nothing on S1") })
		t.Run("gateway", func(t *testing.T) {
			fullStateFile(t, "gateway: {", "gateway: {state_file: %q, ", "new sessions are refused")
		})
	}
}

// testCard is that of a row of putCards.
func testCard(i int) *aka.Card {
	k, _ := aka.ParseKey[aka.K](testK)
	opc, _ := aka.ParseKey[aka.OPc](testOPc)
	return aka.NewCard(eps.MustIMSI("001010000000000").Add(i), aka.Credentials{K: k, OPc: opc}, 0)
}

func (s *site) dialHSS() *diameter.Node {
	hss := diameter.PeerConfig{Identity: "hss.localdomain", Address: netip.MustParseAddrPort(s.host + ":3868"), Transport: diameter.TCP}
	mme := dt.Start(s, dt.Config("mme.localdomain", hss), nil)
	dt.WaitUp(s, mme, 1)
	return mme
}

func fullDatabase(t *testing.T) {
	s, disk := newSite(t), testenv.NewDisk(t, diskSize)
	putFile(t, "covey.yaml", fmt.Sprintf("%sdb: %q\n", s.config, filepath.Join(disk.Dir, "covey.db")))
	putCards(t, "few.csv", 1, 10)
	putCards(t, "many.csv", 11, 20_000)
	expectOK(t, "subscriber import few.csv -c covey.yaml")
	hss, mme, card := s.start("hss"), s.dialHSS(), testCard(1)
	card.OneCounter = true // so it takes only an SQN above all before

	vector := func() error {
		t.Helper()
		var aia s6a.AIA
		err := dt.Call(t, mme, &s6a.AIR{IMSI: card.IMSI(), VisitedPLMN: testPLMN}, &aia)
		if err == nil {
			if _, err := card.Authenticate(aia.Vectors[0].RAND, aia.Vectors[0].AUTN); err != nil {
				t.Fatalf("the card refuses a vector: %v", err)
			}
		} else if !errors.Is(err, diameter.TooBusy) {
			t.Fatalf("a vector is refused with %v", err)
		}
		return err
	}
	register := func() error {
		return dt.Call(t, mme, &s6a.ULR{IMSI: card.IMSI(), RAT: s6a.EUTRAN, VisitedPLMN: testPLMN}, nil)
	}
	exhaust := func() {
		t.Helper()
		disk.Fill(0)
		dt.Until(t, "the HSS refuses", func() bool { return vector() != nil })
	}
	works := func(when string) {
		t.Helper()
		if err := errors.Join(vector(), register()); err != nil {
			t.Fatalf("%s: %v", when, err)
		}
	}

	exhaust()
	if err := register(); !errors.Is(err, diameter.TooBusy) {
		t.Errorf("a location that cannot be stored gets %v", err)
	}
	hss.WaitFor("authentication failed.*disk is full")
	expectFailure(t, "subscriber bar 001010000000001 -c covey.yaml", "disk is full")
	expectFailure(t, "db backup "+disk.Dir+"/copy.db -c covey.yaml", "disk is full")
	disk.Free()
	works("with space again")

	disk.Fill(400 << 10) // room for a part of the import
	expectFailure(t, "subscriber import many.csv -c covey.yaml", "disk is full")
	exhaust()
	hss.Kill()
	_ = mme.Close()
	disk.Free()
	expectOK(t, "db check -c covey.yaml", "10 subscribers")
	expectOK(t, "subscriber show 001010000000001 -c covey.yaml", "mme.localdomain")

	disk.Fill(0)
	expectFailure(t, "hss -c covey.yaml", "covey.db", "disk is full")
	disk.Free()
	s.start("hss")
	mme = s.dialHSS()
	works("after a crash on a full disk")
	expectOK(t, "subscriber import many.csv -c covey.yaml", "20000 added")
	expectOK(t, "db check -c covey.yaml", "20010 subscribers")
}

// fullStateFile has one function's state file on the disk, by an edit of the
// configuration. Devices attach until it is full, twice: space returns to the
// same process first, and then after a crash.
func fullStateFile(t *testing.T, section, withFile, complaint string) {
	const devices = 200
	s, disk := newSite(t), testenv.NewDisk(t, diskSize)
	putFile(t, "covey.yaml", strings.Replace(s.config, section, fmt.Sprintf(withFile, filepath.Join(disk.Dir, "state")), 1))
	putCards(t, "cards.csv", 0, devices)
	expectOK(t, "subscriber import cards.csv")
	core := s.start("up")
	core.WaitFor("Diameter peer is up.* function=mme")

	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	enb, err := ran.Dial(ctx, ran.Config{
		MMEs: []netip.AddrPort{netip.MustParseAddrPort(s.host + ":36412")}, TAI: eps.TAI{PLMN: testPLMN, TAC: 1},
		UserPlane: netip.MustParseAddrPort(strings.TrimSuffix(s.host, "1") + "2:2152"),
	}, trace.Hooks{})
	if err != nil {
		t.Fatal(err)
	}
	defer enb.Close()
	do := func(d *ran.Device, actions ...ran.Action) error {
		for _, a := range actions {
			if _, err := d.Do(ctx, a); err != nil {
				return fmt.Errorf("%v: %T: %w", d.IMSI(), a, err)
			}
		}
		return nil
	}

	// A device that is in must stay so.
	var in []*ran.Device
	var outcome chan error // of the one that is trying
	next := 0
	begin := func() *ran.Device {
		d, done := enb.Add(ran.DeviceConfig{Card: testCard(next), BackoffScale: 100, Patience: time.Minute, OnEvent: func(e ran.Event) {
			if e.Kind == ran.Discarded || ran.IsRefusal(e.Err) { // a device discards a NAS COUNT that it has seen
				t.Errorf("%s: %v", e.Kind, e.Err)
			}
		}}), make(chan error, 1)
		next, outcome = next+1, done
		go func() { done <- do(d, ran.Attach{}, ran.Release{}, ran.Update{}) }()
		return d
	}
	finish := func(d *ran.Device) {
		t.Helper()
		if err := <-outcome; err != nil {
			t.Fatal(err)
		}
		in = append(in, d)
	}
	// overflow lets devices in until a write fails, and returns the one that is trying then.
	overflow := func() *ran.Device {
		t.Helper()
		failure := regexp.MustCompile("level=ERROR.*" + complaint + ".*state: no space left on device")
		logged := len(core.Output())
		full := func() bool { return failure.MatchString(core.Output()[logged:]) }
		for disk.Fill(0); next < devices; {
			d := begin()
			dt.Until(t, "the device is in, or a write fails", func() bool { return len(outcome) > 0 || full() })
			if full() {
				return d
			}
			finish(d)
		}
		t.Fatal("the disk is full, and nobody notices")
		return nil
	}

	waiting := overflow()
	s.get("/readyz", "", http.StatusServiceUnavailable, "state file")
	disk.Free()
	finish(waiting)
	finish(begin())

	overflow()
	core.Kill()
	enb.Abort() // or it may wait for a heartbeat to find out
	disk.Free()
	s.start("up").WaitFor("eNB set up")
	if err := enb.Ready(ctx); err != nil {
		t.Fatal(err)
	}
	for _, d := range in {
		if err := do(d, ran.Ping{To: netip.MustParseAddr("10.45.0.1")}); err != nil {
			t.Errorf("after the crash: %v", err)
		}
	}
	finish(begin())
}
