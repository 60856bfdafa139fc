//go:build interop

package test

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"sync"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/trace"
)

// gatewayAddress is in the default pool of both cores, and answers pings.
var gatewayAddress = netip.MustParseAddr("10.45.0.1")

// A subscriber is numbered from 1, and has keys of its own.
type subscriber int

func (s subscriber) IMSI() string { return fmt.Sprintf("00101%010d", s) }
func (s subscriber) K() string    { return fmt.Sprintf("c0%030x", int(s)) }
func (s subscriber) OPc() string  { return fmt.Sprintf("0c%030x", int(s)) }

func (l *lab) card(s subscriber, sqn aka.SQN) *aka.Card {
	k, err := aka.ParseKey[aka.K](s.K())
	check.NoError(l.t, err)
	opc, err := aka.ParseKey[aka.OPc](s.OPc())
	check.NoError(l.t, err)
	return aka.NewCard(eps.MustIMSI(s.IMSI()), aka.Credentials{K: k, OPc: opc}, sqn)
}

// enb sets up one of covey's simulated eNBs with the MME at its default address.
func (l *lab) enb(nbIoT bool) *ran.ENB {
	l.t.Helper()
	ctx, cancel := context.WithTimeout(l.t.Context(), patience)
	defer cancel()
	enb, err := ran.Dial(ctx, ran.Config{
		MMEs: []netip.AddrPort{netip.MustParseAddrPort("127.0.0.2:36412")},
		TAI:  eps.TAI{PLMN: eps.MustPLMN("001/01"), TAC: 1}, NBIoT: nbIoT,
		UserPlane: netip.MustParseAddrPort("127.0.1.2:2152"),
	}, trace.Hooks{})
	check.NoError(l.t, err)
	l.t.Cleanup(func() { _ = enb.Close() })
	return enb
}

func (l *lab) try(d *ran.Device, a ran.Action) (ran.Event, error) {
	ctx, cancel := context.WithTimeout(l.t.Context(), patience)
	defer cancel()
	return d.Do(ctx, a)
}

// do has a device carry out actions in turn, and returns the event of the last.
func (l *lab) do(d *ran.Device, actions ...ran.Action) (e ran.Event) {
	l.t.Helper()
	for _, a := range actions {
		var err error
		e, err = l.try(d, a)
		if err != nil {
			l.t.Fatalf("%v: %T: %v", d.IMSI(), a, err)
		}
	}
	return e
}

func (l *lab) await(d *ran.Device, kind ran.EventKind) ran.Event {
	l.t.Helper()
	ctx, cancel := context.WithTimeout(l.t.Context(), patience)
	defer cancel()
	e, err := d.Wait(ctx, kind)
	if err != nil {
		l.t.Fatalf("%v: waiting to be %s: %v", d.IMSI(), kind, err)
	}
	return e
}

// attachStock attaches subscribers 1 to n as stock devices, a few at a time.
func (l *lab) attachStock(enb *ran.ENB, n subscriber) {
	l.t.Helper()
	var stock []ran.DeviceConfig
	for s := subscriber(1); s <= n; s++ {
		stock = append(stock, ran.DeviceConfig{Card: l.card(s, 0), NoRetry: true, Patience: patience})
	}
	l.attachByAKA(enb, stock, 8)
}

// attachByAKA attaches devices, so many at once, and wants each to get in by EPS-AKA.
func (l *lab) attachByAKA(enb *ran.ENB, configs []ran.DeviceConfig, inFlight int) (devices []*ran.Device) {
	l.t.Helper()
	var wg sync.WaitGroup
	slots := make(chan struct{}, inFlight)
	for _, cfg := range configs {
		slots <- struct{}{}
		if l.t.Failed() {
			break
		}
		d := enb.Add(cfg)
		devices = append(devices, d)
		wg.Go(func() {
			if e, err := l.try(d, ran.Attach{}); err != nil || e.Method != ran.ByAKA {
				l.t.Errorf("%v attached by %q: %v", d.IMSI(), e.Method, err)
			}
			<-slots
		})
	}
	wg.Wait()
	if l.t.Failed() {
		l.t.FailNow()
	}
	return devices
}

// provision imports subscribers 1 to n, as one group, into covey's default database.
func (l *lab) provision(n subscriber) {
	l.t.Helper()
	var file strings.Builder
	file.WriteString("imsi,k,opc\n")
	for s := subscriber(1); s <= n; s++ {
		fmt.Fprintf(&file, "%s,%s,%s\n", s.IMSI(), s.K(), s.OPc())
	}
	l.run(coveyPath(), "subscriber", "import", l.write("subscribers.csv", file.String()), "--group", "fleet")
}
