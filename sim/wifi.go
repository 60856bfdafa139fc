package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/nf/aaa"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/ran/wifi"
	"github.com/covey-epc/covey/sim/lab"
	"github.com/covey-epc/covey/trace"
)

// WiFiSchemes returns the names that WiFiOptions.Scheme may have. The first is the baseline.
func WiFiSchemes() []string {
	return []string{string(aaa.AKA), string(aaa.AKAPrime), string(aaa.EGAKA)}
}

// WiFiOptions are those of WiFi.
type WiFiOptions struct {
	Options
	// Scheme is by default eap-aka.
	Scheme string
}

// Validate reports the first option that is wrong, by its flag.
func (o WiFiOptions) Validate() error {
	return cmp.Or(checkScheme(o.Scheme, WiFiSchemes()), o.Options.Validate())
}

// wifiRun is one run of WiFi. The AAA server reports both of its links.
type wifiRun struct {
	*stage
	scheme aaa.Method
	fleet  []*member
	tally  *tally
	report Report
}

// WiFi logs a fleet in through an access point, and counts what that costs on
// RADIUS and between the AAA server and the HSS. Devices that do not get in are
// no error: see Report.Err.
func WiFi(ctx context.Context, o WiFiOptions) (_ Report, err error) {
	if err := o.Validate(); err != nil {
		return Report{}, err
	}
	r := &wifiRun{scheme: cmp.Or(aaa.Method(o.Scheme), aaa.AKA), tally: newTally()}
	subscribers, err := Subscribers(o.forOwnCore(), lab.DefaultTAI.PLMN)
	if err != nil {
		return Report{}, err
	}
	r.fleet, err = newFleet(o.Options, subscribers, nil)
	if err != nil {
		return Report{}, err
	}
	r.stage, err = newStage(o.Options)
	if err != nil {
		return Report{}, err
	}
	defer func() { err = errors.Join(err, r.close()) }()
	if err := r.startCore(ctx, lab.Config{Subscribers: subscribers, AAA: r.configureAAA}); err != nil {
		return Report{}, err
	}
	r.report = newReport(string(r.scheme), o.Options, r.fleet)
	r.report.BackoffScale = 1 // stations do not back off
	if err := r.enrol(ctx); err != nil {
		return Report{}, fmt.Errorf("enrolment: %w", err)
	}
	if err := r.measure(ctx); err != nil {
		return Report{}, err
	}
	r.tally.fill(&r.report)
	return r.report, nil
}

// configureAAA spares the baseline the offer of EAP-AKA' that it would refuse.
func (r *wifiRun) configureAAA(cfg *aaa.Config) {
	if r.scheme == aaa.AKA {
		cfg.Methods = []aaa.Method{aaa.AKA}
	}
	cfg.Limits.Grants = max(cfg.Limits.Grants, 5*len(r.fleet)) // a page of one counts for five
}

func (r *wifiRun) station(m *member) *wifi.Station {
	cfg := wifi.StationConfig{Member: m.group, Faulty: m.role == faulty}
	cfg.Realm, cfg.Methods = eap.Realm(lab.DefaultTAI.PLMN), []eap.Type{eap.AKAPrime}
	if r.scheme == aaa.AKA {
		cfg.Methods = []eap.Type{eap.AKA}
	}
	return wifi.NewStation(m.card, cfg)
}

// enrol gives every member its root key over EAP. The AAA server is then
// replaced, so the measured phase finds nothing warm.
func (r *wifiRun) enrol(ctx context.Context) error {
	if r.scheme != aaa.EGAKA {
		return nil
	}
	err := r.associate(ctx, newWave("enrolling", len(r.fleet), r.opts), func(ctx context.Context, ap *wifi.AccessPoint, m *member) {
		m.group = device.New(m.card, device.State{}, device.Config{TrustedClock: true})
		if err := r.station(m).Enrol(ap.Link(ctx)); err != nil {
			m.group = nil // it goes on as a stock device, which Report.Methods shows
		}
	})
	if err != nil {
		return err
	}
	return r.core.Renew(ctx)
}

func (r *wifiRun) measure(ctx context.Context) error {
	r.fleet = having(r.fleet, honest, faulty)
	w := newWave("logging in", len(r.fleet), r.opts).spread()
	r.report.Setup = r.meter.nextPhase(r.record)
	err := r.associate(ctx, w, func(ctx context.Context, ap *wifi.AccessPoint, m *member) {
		login, err := ap.LogIn(ctx, r.station(m))
		if errors.Is(err, wifi.ErrRefused) {
			err = refusal{err}
		}
		r.tally.record(m, ran.Event{Kind: ran.Attached, Method: methodName(login.Method), Err: err})
	})
	r.report.Phase = r.meter.nextPhase(nil)
	r.report.Retries = int(r.core.AAA.Stats().Retransmissions)
	r.report.Seconds = seconds(w.took())
	r.report.Latency = w.latency(func(i int) bool { return r.tally.succeeded(r.fleet[i]) })
	if errors.Is(err, errStalled) {
		return nil // the devices that are left count as failed
	}
	return err
}

// refusal gives a station's error the meaning that the tally knows.
type refusal struct{ error }

func (refusal) Is(target error) bool { return target == ran.ErrAuthentication }

func methodName(t eap.Type) ran.Method {
	return ran.Method(cmp.Or(map[eap.Type]aaa.Method{eap.AKA: aaa.AKA, eap.AKAPrime: aaa.AKAPrime}[t], aaa.EGAKA))
}

// associate takes the fleet through a wave at one access point, with a goroutine
// for each device that is busy, and waits for the last messages.
func (r *wifiRun) associate(ctx context.Context, w *wave, run func(context.Context, *wifi.AccessPoint, *member)) error {
	ap, err := wifi.NewAccessPoint(r.core.AccessPoint(), trace.Hooks{})
	if err != nil {
		return err
	}
	var busy sync.WaitGroup
	devices, stop := context.WithCancel(ctx)
	err = w.run(ctx, func(i int) {
		if devices.Err() == nil {
			busy.Go(func() {
				run(devices, ap, r.fleet[i])
				w.finish(i)
			})
		}
	})
	stop()
	busy.Wait()
	err = errors.Join(err, ap.Close())
	if err != nil {
		return err
	}
	return r.settle(ctx)
}
