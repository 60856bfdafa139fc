package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/trace"
)

var pingGateway = ran.Ping{To: netip.MustParseAddr("10.45.0.1")}

// town is a running core and an eNB, whose devices have attached and gone idle.
type town struct {
	*site
	ctx     context.Context
	core    *testenv.Process
	enb     *ran.ENB
	devices []*ran.Device
}

func newTown(t *testing.T, devices int, importFlags string) *town {
	w := &town{site: newSite(t)}
	putCards(t, "cards.csv", 0, devices)
	expectOK(t, "subscriber import cards.csv "+importFlags)
	w.core = w.start("up")
	w.core.WaitFor("Diameter peer is up.* function=mme")
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	enb, err := ran.Dial(ctx, ran.Config{
		MMEs: []netip.AddrPort{netip.MustParseAddrPort(w.host + ":36412")}, TAI: eps.TAI{PLMN: testPLMN, TAC: 1},
		UserPlane: netip.MustParseAddrPort(strings.TrimSuffix(w.host, "1") + "2:2152"),
	}, trace.Hooks{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = enb.Close() })
	w.ctx, w.enb = ctx, enb
	for i := range devices {
		d := enb.Add(ran.DeviceConfig{Card: testCard(i), Patience: time.Minute, OnEvent: func(e ran.Event) {
			if e.Kind == ran.Discarded && !errors.Is(e.Err, aka.ErrMAC) { // as it does a NAS COUNT that it has seen
				t.Errorf("a device discards a message: %v", e.Err)
			}
		}})
		check.NoError(w, w.do(d, ran.Attach{}, ran.Release{}))
		w.devices = append(w.devices, d)
	}
	return w
}

func (w *town) do(d *ran.Device, actions ...ran.Action) error {
	for _, a := range actions {
		if _, err := d.Do(w.ctx, a); err != nil {
			return fmt.Errorf("%v: %T: %w", d.IMSI(), a, err)
		}
	}
	return nil
}

// restart runs meanwhile while the core is stopped.
func (w *town) restart(meanwhile func()) {
	w.core.Stop()
	meanwhile()
	w.core = w.start("up")
	w.core.WaitFor("Diameter peer is up.* function=mme")
	w.core.WaitFor("eNB set up")
	check.NoError(w, w.enb.Ready(w.ctx))
}

func TestEditsMadeWhileTheCoreIsStoppedHold(t *testing.T) {
	for name, flags := range map[string]string{"alone": "", "in a group, with prefetch": "--group meters"} {
		t.Run(name, func(t *testing.T) {
			w := newTown(t, 4, flags)
			w.restart(func() {
				expectOK(t, "subscriber set 001010000000001 --k "+testOPc+" --opc "+testOPc)
				expectOK(t, "subscriber bar 001010000000002")
				expectOK(t, "subscriber delete 001010000000003")
			})
			check.NoError(w, w.do(w.devices[0], pingGateway))
			for _, d := range w.devices[1:] {
				if w.do(d, pingGateway) == nil {
					t.Errorf("%v still passes data", d.IMSI())
				}
			}
			if _, err := w.devices[1].Wait(w.ctx, ran.Attached); !errors.Is(err, ran.ErrAuthentication) {
				t.Errorf("the old card's attach ends with %v", err)
			}
		})
	}
}

func TestACopyOfAStoppedCoreKeepsEveryDevice(t *testing.T) {
	w := newTown(t, 3, "")
	w.restart(func() {
		elsewhere := t.TempDir()
		check.NoError(w, os.CopyFS(elsewhere, os.DirFS(".")))
		t.Chdir(elsewhere)
	})
	for _, d := range w.devices {
		check.NoError(w, w.do(d, pingGateway))
	}
	w.get("/metrics", "", http.StatusOK, `covey_hss_events_total{event="vector",function="hss"} 0`)
	if log := w.core.Output(); strings.Contains(log, "older") {
		t.Errorf("the copy is taken for an old one:\n%s", log)
	}
}

func TestAnOlderStateFileReusesNoCount(t *testing.T) {
	w := newTown(t, 1, "")
	var old []byte
	w.restart(func() {
		var err error
		old, err = os.ReadFile("covey.db.mme")
		check.NoError(w, err)
	})
	check.NoError(w, w.do(w.devices[0], ran.Update{}))
	w.restart(func() { putFile(t, "covey.db.mme", string(old)) })
	w.core.WaitFor("level=WARN.*state file is an older copy")
	check.NoError(w, w.do(w.devices[0], pingGateway, ran.Release{}, ran.Update{}))
}
