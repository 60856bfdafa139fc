package mme

import (
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"testing"
	"time"

	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
)

// The modem refuses a downlink COUNT that it has seen, and checks each KeNB.
func TestDevicesSurviveACrash(t *testing.T) {
	r := newRig(t)
	r.keepState()
	u, gone := r.newModem(0), r.newModem(1)
	u.attach()
	u.connectPDN("meters")
	r.sgw.request(testIMSI, wantsVoice)
	u.acceptDedicated()
	gone.attach()
	gone.detach()
	before := r.describe(r.byIMSI[testIMSI]).Sessions

	for range 3 {
		r.sgw.got = nil
		r.crash(u)
		take[gtp.ReleaseAccessBearersRequest](t, &r.sgw.got)
		u.update(nas.TAURequest{Type: nas.PeriodicUpdate})
		hear[nas.TAUAccept](u)
		u.released()
		check.Is(t, "E-RABs", len(u.resume().ERABs), 3)
	}
	if after := r.describe(r.byIMSI[testIMSI]).Sessions; !reflect.DeepEqual(after, before) {
		t.Errorf("sessions %+v became %+v", before, after)
	}
	check.Is(t, "devices, and vectors used", [2]int{len(r.byIMSI), r.count("Authentication Information")}, [2]int{1, 2})

	r.crash(u)
	u.connect(u.lastPDU)
	check.Is(t, "a service request from before the crash", hear[nas.ServiceReject](u).Cause, nas.EMMUEIdentityCannotBeDerived)
	r.wait(time.Hour)
	r.empty()
}

// testdata/state-v1 was written by the first release, and must always open.
func TestStateFileOfVersion1(t *testing.T) {
	r := newRig(t)
	u := r.newModem(0)
	fixture := filepath.Join("testdata", "state-v1")
	r.keepState()
	u.attach()
	b, err := os.ReadFile(fixture)
	check.NoError(r, err)
	r.state = filepath.Join(t.TempDir(), "old")
	check.NoError(r, os.WriteFile(r.state, b, 0o600))
	r.crash()
	d := r.byIMSI[testIMSI]
	check.Is(t, "its address", d.pdns[0].address.IPv4.String(), "10.45.0.2")
	check.Is(t, "its IMEISV", d.imei, "3534900698733190")
	u.cell, u.guti = r.cell, d.guti
	r.sgw.sessions[sessionKey{d.teid, 5}] = testIMSI
	u.requestService()
	u.authenticate() // the record does not say which card it has
	u.confirmContext()
	u.stillWorks()
}

// BenchmarkRegisteredDevice reports the heap that an idle, registered device takes.
func BenchmarkRegisteredDevice(b *testing.B) {
	const devices = 20_000
	heap := func() uint64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return stats.HeapAlloc
	}
	for b.Loop() {
		r := newRig(b)
		before := heap()
		for i := range devices {
			u := r.newModem(i)
			u.attach()
			u.goIdle()
			r.ladder, r.outcomes, r.sgw.got, r.hss.updates = nil, nil, nil, nil
			clear(r.cell.devices)
			clear(r.sgw.sessions)
			clear(r.hss.seq)
		}
		r.audit = nil
		b.ReportMetric(float64(heap()-before)/devices, "bytes/device")
		check.Is(b, "devices", r.stats().Registered, devices)
	}
}
