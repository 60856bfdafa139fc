//go:build interop

package test

import (
	"io"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/ran"
)

// These tests stop covey's own processes under a fleet. They need no outside
// program, only a namespace in which the default addresses are free.

// fleet is devices that try again by themselves, and report what should never happen.
type fleet struct {
	devices  []*ran.Device
	attaches atomic.Int64
}

// newFleet provisions n subscribers.
func (l *lab) newFleet(n subscriber) *fleet {
	l.provision(n)
	return &fleet{devices: make([]*ran.Device, n)}
}

// camp puts the devices in a cell. Every fifth sends its data over NAS.
func (l *lab) camp(f *fleet) {
	enb := l.enb(false)
	for i := range f.devices {
		card := l.card(subscriber(i+1), 0)
		f.devices[i] = enb.Add(ran.DeviceConfig{Card: card, ControlPlane: i%5 == 0, BackoffScale: 100, OnEvent: func(e ran.Event) {
			if e.Kind == ran.Attached && e.Err == nil {
				f.attaches.Add(1)
			}
			// A device discards a message whose NAS COUNT it has seen.
			if e.Kind == ran.Discarded || ran.IsRefusal(e.Err) {
				l.t.Errorf("%v: %s: %v", card.IMSI(), e.Kind, e.Err)
			}
		}})
	}
}

// all has each device carry out the actions, all devices at once.
func (l *lab) all(devices []*ran.Device, actions ...ran.Action) {
	l.t.Helper()
	var wg sync.WaitGroup
	for _, d := range devices {
		wg.Go(func() {
			for _, a := range actions {
				if _, err := l.try(d, a); err != nil {
					l.t.Errorf("%v: %T: %v", d.IMSI(), a, err)
					return
				}
			}
		})
	}
	wg.Wait()
	if l.t.Failed() {
		l.t.FailNow()
	}
}

// gauge returns the sum of a metric's samples, or of those that have all the labels.
func (l *lab) gauge(host, name string, labels ...string) (sum int) {
	l.t.Helper()
	resp, err := http.Get("http://" + host + ":9090/metrics")
	check.NoError(l.t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	check.NoError(l.t, err)
	samples := regexp.MustCompile(`(?m)^`+name+`\{.*\} (\d+)$`).FindAllSubmatch(body, -1)
	if len(samples) == 0 {
		l.t.Fatalf("%s has no %s", host, name)
	}
	for _, sample := range samples {
		if slices.ContainsFunc(labels, func(label string) bool { return !strings.Contains(string(sample[0]), label) }) {
			continue
		}
		n, err := strconv.Atoi(string(sample[1]))
		check.NoError(l.t, err)
		sum += n
	}
	return sum
}

func TestInteropDevicesSurviveKill(t *testing.T) {
	need(t)
	if !testenv.InNamespace(t) {
		return
	}
	l := newLab(t)
	f := l.newFleet(300)
	core := l.covey("up")
	l.camp(f)
	ping := ran.Ping{To: gatewayAddress, Release: nas.SingleDownlinkData}
	l.all(f.devices, ran.Attach{})
	for round := range 3 {
		l.all(f.devices[:200], ran.Release{})
		for _, d := range f.devices[:100] {
			d.Start(ran.Service{}) // in flight at the kill
		}
		time.Sleep(time.Duration(round) * 3 * time.Millisecond)
		core.Kill()
		core = l.covey("up")
		check.Eventually(t, patience, "the eNB is back", func() bool { return l.gauge("127.0.0.1", "covey_enbs") == 1 })
		l.all(f.devices[100:150], ran.Update{})
		l.all(f.devices, ping)
	}
	if n := f.attaches.Load(); n != 300 {
		t.Errorf("300 devices attached %d times", n)
	}
}

func TestInteropOutageOfTheHSS(t *testing.T)     { outage(t, "hss") }
func TestInteropOutageOfTheGateway(t *testing.T) { outage(t, "gateway") }

// outage freezes a function for half a minute, and then has it dead for as long
// again, while devices come and go.
func outage(t *testing.T, function string) {
	need(t)
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	l := newLab(t)
	f := l.newFleet(900)
	running := map[string]*testenv.Process{"hss": l.covey("hss"), "gateway": l.covey("gateway")}
	l.covey("mme")
	l.camp(f)
	leavers, stayers, newcomers := f.devices[:200], f.devices[200:300], f.devices[300:]
	l.all(f.devices[:300], ran.Attach{})
	// A leaver that lost its connection could be barred by the overload, and detach unheard.
	check.Eventually(t, patience, "the attaches have ended", func() bool {
		return l.gauge("127.0.0.2", "covey_requests_total", `"modify_bearer_request"`, `"success"`) >= 300
	})

	running[function].Signal(syscall.SIGSTOP)
	for i, d := range newcomers {
		if i == len(newcomers)/2 {
			running[function].Kill()
		}
		d.Start(ran.Attach{})
		if i%3 == 0 {
			leavers[i/3].Start(ran.Detach{})
		}
		time.Sleep(time.Minute / time.Duration(len(newcomers)))
	}
	l.covey(function)

	check.Eventually(t, patience, "all are in", func() bool { return f.attaches.Load() >= 900 })
	l.all(stayers, ran.Ping{To: gatewayAddress})
	l.all(newcomers, ran.Ping{To: gatewayAddress})
	l.all(f.devices[200:], ran.Detach{})
	check.Eventually(t, patience, "no context, session or address is left", func() bool {
		return l.gauge("127.0.0.2", "covey_devices")+l.gauge("127.0.0.2", "covey_sessions")+
			l.gauge("127.0.0.3", "covey_sessions")+l.gauge("127.0.0.3", "covey_addresses") == 0
	})
}
