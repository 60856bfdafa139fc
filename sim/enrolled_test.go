package sim_test

import (
	"testing"
	"time"

	"github.com/covey-epc/covey/sim"
	"github.com/covey-epc/covey/trace"
)

// A fleet that is used again must cost what a new one does, so nothing may stay warm.
func TestAnEnrolledFleetAttachesLikeANewOne(t *testing.T) {
	t.Parallel()
	o := sim.Options{Devices: 20, GroupSize: 10}
	fleet, err := sim.Enrol(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	defer fleet.Close()
	for _, v := range []sim.Variant{
		{Scheme: "shamir", Faulty: 2}, {Scheme: "dgbaka", HomeDelay: 5 * time.Millisecond}, {Scheme: "prefetch"},
		{Scheme: "eps-aka", Faulty: 3}, {Scheme: "eps-aka"}, {Scheme: "hgmaka"},
	} {
		var observed, counted int64
		v.Observe = func(trace.Packet) { observed++ }
		got, err := fleet.Attach(t.Context(), v)
		if err != nil || got.Err() != nil {
			t.Fatal(v.Scheme, err, got.Err())
		}
		for _, c := range got.Interfaces {
			counted += c.Messages
		}
		if observed != counted || got.Refused != v.Faulty {
			t.Errorf("%s: %d messages observed and %d counted, and %d devices refused", v.Scheme, observed, counted, got.Refused)
		}
		if v.Scheme != "eps-aka" {
			continue // the others batch, so their counts depend on timing
		}
		o.Faulty = v.Faulty
		want, err := sim.Attach(t.Context(), sim.AttachOptions{Options: o})
		for link, c := range want.Interfaces {
			if err != nil || got.Interfaces[link].Messages != c.Messages {
				t.Errorf("%s: %+v, and a new fleet has %+v (%v)", link, got.Interfaces[link], c, err)
			}
		}
	}
	if _, err := fleet.Attach(t.Context(), sim.Variant{Faulty: 21}); err == nil {
		t.Error("more faulty devices than devices were accepted")
	}
}
