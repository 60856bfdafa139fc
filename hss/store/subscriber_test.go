package store

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/covey-epc/covey/eps"
)

func TestMergeAPNs(t *testing.T) {
	old := Merge(nil, Subscriber{Stated: FieldAPNs, Subscription: eps.Subscription{APNs: []eps.APNConfig{{Name: "a", QCI: 6}, {Name: "b", QCI: 5}}}})
	for _, c := range []struct {
		in     []eps.APNConfig
		stated Fields
		want   string // name, context identifier and QCI
	}{
		{nil, 0, "a 1 6;b 2 5;"},
		{nil, FieldAPNs, ""},
		{[]eps.APNConfig{{QCI: 7}}, 0, "a 1 7;b 2 5;"},
		{[]eps.APNConfig{{Name: "c"}}, 0, "c 1 6;b 2 5;"},
		{[]eps.APNConfig{{Name: "B"}, {Name: "c"}}, 0, "B 2 5;a 1 6;c 3 9;"},
		{[]eps.APNConfig{{Name: "b"}}, FieldAPNs, "b 2 9;"},
	} {
		var got string
		for _, apn := range Merge(&old, Subscriber{Stated: c.stated, Subscription: eps.Subscription{APNs: c.in}}).Subscription.APNs {
			got += fmt.Sprintf("%s %d %d;", apn.Name, apn.ContextID, apn.QCI)
		}
		if got != c.want {
			t.Errorf("merging %+v gives %q, want %q", c.in, got, c.want)
		}
	}
}

func TestValidate(t *testing.T) {
	good := Merge(nil, Subscriber{IMSI: eps.MustIMSI("001010000000001")})
	for want, spoil := range map[string]func(*Subscriber){
		"UTF-8":      func(s *Subscriber) { s.Name = "\xff" },
		"255":        func(s *Subscriber) { s.Group = strings.Repeat("g", MaxName+1) },
		"MSISDN":     func(s *Subscriber) { s.Subscription.MSISDN = "1 2" },
		"twice":      func(s *Subscriber) { s.Subscription.APNs = []eps.APNConfig{{Name: "a"}, {Name: "A"}} },
		"priority":   func(s *Subscriber) { s.Subscription.APNs[0].ARP.Priority = 16 },
		"wrong kind": func(s *Subscriber) { s.Subscription.APNs[0].IPv4 = netip.IPv6Loopback() },
	} {
		_, err := Edited(good, func(s *Subscriber) error { spoil(s); return nil })
		if !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if err := good.Validate(); err != nil {
		t.Error(err)
	}
}

func TestHomeOf(t *testing.T) {
	for imsi, want := range map[string]string{
		"001010000000001": "001/01", "262021234567890": "262/02", "310410123456789": "310/410", "315010000000001": "315/010",
		"405511234567890": "405/51", "405857123456789": "405/857", "722310": "722/310",
	} {
		if got := HomeOf(eps.MustIMSI(imsi)).String(); got != want {
			t.Errorf("%s is at home in %s, want %s", imsi, got, want)
		}
	}
}
