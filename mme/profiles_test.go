package mme

import (
	"testing"

	"github.com/covey-epc/covey/eps"
)

func TestOnlyWhatIsEqualIsShared(t *testing.T) {
	var p profiles
	share := func(apn eps.APN, barred bool) *eps.Subscription {
		s := p.share(&eps.Subscription{Barred: barred, APNs: []eps.APNConfig{{Name: apn}}})
		if s.Barred != barred || s.APNs[0].Name != apn {
			t.Errorf("%s, %v came back as %+v", apn, barred, s)
		}
		return s
	}
	first, _, same, barred := share("a", false), share("b", false), share("a", false), share("a", true)
	if same != first || &barred.APNs[0] != &first.APNs[0] || first.Barred {
		t.Errorf("%p %+v, %p and %+v", first, first, same, barred)
	}
}
