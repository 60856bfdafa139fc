package ran

import (
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/dgbaka"
	"github.com/covey-epc/covey/s1ap"
)

// stillCell is an eNB whose goroutine is the test's, and a member that has begun to attach there.
func stillCell(t *testing.T) (e *ENB, d *Device, sent *[]string) {
	sent = new([]string)
	e = &ENB{
		links: []*link{{capacity: 1}}, now: time.Unix(1e9, 0),
		devices: map[*Device]struct{}{}, conns: map[s1ap.ENBUEID]*conn{},
	}
	e.cfg.Filter = func(_ bool, m s1ap.Message) bool {
		*sent = append(*sent, s1ap.Name(m))
		return false
	}
	card := aka.NewCard(eps.MustIMSI("001010000000001"), aka.Credentials{}, 0)
	d = e.Add(DeviceConfig{Card: card, Member: device.New(card, device.State{}, device.Config{Scheme: dgbaka.New()})})
	e.runJobs(nil)
	e.with(d, func() { d.begin(Attach{}) })
	if d.conn == nil {
		t.Fatal("the device has not connected")
	}
	*sent = nil
	return e, d, sent
}

// A member whose connection ends falls back to a plain attach at once.
func TestADeviceThatLeavesACellOpensNoConnectionThere(t *testing.T) {
	e, d, sent := stillCell(t)
	e.with(d, func() { d.begin(Camp{ENB: new(ENB)}) })
	if d.conn != nil || len(*sent) > 0 {
		t.Errorf("it is connected to the cell that it has left, and has sent %v", *sent)
	}
}

func TestAConnectionWithoutItsDeviceIsNotDroppedInSilence(t *testing.T) {
	e, d, sent := stillCell(t)
	d.conn.known = true
	d.conn.orphan()
	e.timers.Stop(&d.timer)
	e.timers.Fire(e.now.Add(orphanLifetime), 1)
	if len(e.conns) > 0 || len(*sent) != 1 {
		t.Errorf("the eNB keeps %d connections, and has sent %v", len(e.conns), *sent)
	}
}
