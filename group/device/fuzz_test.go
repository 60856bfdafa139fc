package device_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
)

// FuzzSession hands a session any datagram, between any two of its steps. None may keep it out, or reach its application.
func FuzzSession(f *testing.F) {
	seeds := shamirWorld(f)
	seeds.config.Random = rand.NewChaCha8([32]byte{1}) // so that no seed is genuine
	seeds.link = func(up bool, datagram []byte) []time.Duration {
		for step := range uint8(10) {
			if !up {
				f.Add(step, datagram)
			}
		}
		return perfect(up, datagram)
	}
	seeds.boot(relayed)
	seeds.await(device.Admitted)
	seeds.down(group.Encode(seeds.scheme, seeds.rid, group.Busy))
	seeds.down(envelope(2, 0, group.TypeNASDown, group.RID{}, make([]byte, 20)))

	f.Fuzz(func(t *testing.T, step uint8, datagram []byte) {
		w := shamirWorld(t)
		w.boot(relayed)
		w.run(time.Duration(step%10) * latency)
		_ = w.deliver(datagram)
		w.run(2 * time.Minute)
		check.Equal(t, w.session.Status(), device.Admitted)
		for _, e := range w.events {
			if e.Kind != device.Registered {
				t.Errorf("got %+v", e)
			}
		}
	})
}

// FuzzDownlink has the MME protect any bytes, as an answer in a round or in NAS-DOWN. The session must not stall.
func FuzzDownlink(f *testing.F) {
	for _, m := range []nas.Message{
		&nas.AttachReject{Cause: nas.EMMCongestion, T3346: nas.NewTimer(time.Minute)},
		&nas.AttachAccept{T3412: nas.NewTimer(0), TAIs: nas.TAIList{{PLMN: plmn}}, ESM: activation(address), GUTI: group.AnonymousGUTI(plmn)},
		&nas.TAUAccept{T3412: nas.NewTimer(time.Minute), T3324: nas.NewTimer(0)},
		&nas.TAUReject{Cause: nas.EMMNetworkFailure},
		&nas.ServiceReject{Cause: nas.EMMNetworkFailure},
		&nas.NetworkDetachRequest{Type: nas.ReattachRequired},
		&nas.DeactivateBearerRequest{ESMHeader: bearer, Cause: nas.ESMRegularDeactivation},
		&nas.ESMDataTransport{ESMHeader: bearer, Data: []byte{1}},
		&nas.DownlinkGenericNASTransport{Type: nas.ContainerEnvelope, Container: group.Encode(group.Common, group.RID{}, group.Refused)},
	} {
		for step := range uint8(6) {
			f.Add(step, encode(m))
		}
	}
	f.Fuzz(func(t *testing.T, step uint8, plain []byte) {
		w := shamirWorld(t)
		w.boot(relayed)
		w.reading("x")
		w.until(time.Second, func() bool { return w.context != nil })
		if step%6 == 0 {
			_ = w.deliver(envelope(2, w.scheme, group.TypeResult, w.rid, w.algs, w.context.item(plain, 0, nas.Downlink)))
		} else {
			w.run(time.Duration(step%6) * latency)
			w.sendPlain(plain)
		}
		w.run(2 * time.Minute)
		if w.session.Deadline().IsZero() && w.session.Status() != device.Failed {
			t.Errorf("the session is %v, and waits for nothing", w.session.Status())
		}
	})
}
