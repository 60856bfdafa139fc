package sqlite

import (
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/storetest"
)

func TestEveryFieldIsStored(t *testing.T) {
	storetest.RunEveryField(t, func(t *testing.T) func() (store.Store, error) {
		path := tempPath(t)
		return func() (store.Store, error) { return Open(path, Options{}) }
	}, "SQLite: see hss/store/settings.go")
}

func TestAStoredProfileKeepsItsMeaning(t *testing.T) {
	const stored = `{"barred":true,"restriction":64,"ambr":{"uplink":1,"downlink":2},"periodic_tau_ns":60000000000,` +
		`"apns":[{"id":3,"name":"iot","type":"non-ip","qci":9,"arp":{"priority":8,"may_preempt":false,"preemptable":false},"ambr":{"uplink":0,"downlink":0}}]}`
	want := eps.Subscription{
		Barred: true, Restriction: eps.NoNBIoT, AMBR: eps.BitRates{Uplink: 1, Downlink: 2}, PeriodicTAU: time.Minute,
		APNs: []eps.APNConfig{{ContextID: 3, Name: "iot", Type: eps.NonIP, QCI: 9, ARP: eps.ARP{Priority: 8}}},
	}
	if got, err := decodeProfile([]byte(stored)); err != nil || !got.Equal(&want) {
		t.Errorf("got %+v, %v", got, err)
	}
}
