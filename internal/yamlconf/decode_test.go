package yamlconf

import (
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/check"
)

type settings struct {
	Name    string
	Count   int
	On      bool
	Wait    time.Duration
	IMSI    eps.IMSI
	PLMN    eps.PLMN
	Network netip.Prefix
	TACs    []eps.TAC
	Items   []settings
}

func TestTypeDecidesHowTextIsRead(t *testing.T) {
	for text, want := range map[string]settings{
		"{name: 010, count: 010}":                {Name: "010", Count: 10},
		"{name: &a 010, count: *a}":              {Name: "010", Count: 10},
		"{name: 00000000000000e10, count: -010}": {Name: "00000000000000e10", Count: -10},
		"{name: 2001-01-01, count: 1_000}":       {Name: "2001-01-01", Count: 1000},
		`{name: "null", count: "7", on: "true"}`: {Name: "null", Count: 7, On: true},
		"{name: Off, on: yEs, wait: 0}":          {Name: "Off", On: true},
		"tacs: [08, 0xFF, 0, ~, 1]":              {TACs: []eps.TAC{8, 255, 0, 0, 1}},
		"imsi: 001010000000001":                  {IMSI: eps.MustIMSI("001010000000001")},
		"plmn: 00101":                            {PLMN: eps.MustPLMN("001/01")},
		"network: 10.0.0.1":                      {Network: netip.MustParsePrefix("10.0.0.1/32")},
		"items: [~, {wait: 2h}]":                 {Items: []settings{{}, {Wait: 2 * time.Hour}}},
	} {
		var got settings
		_, err := Decode(check.Must(Parse("c.yaml", []byte(text))), &got)
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", text, got, err)
		}
	}
}

func TestKeyWithoutValueKeepsItsDefault(t *testing.T) {
	want := settings{Name: "a", Count: 1, TACs: []eps.TAC{1}}
	got := want
	places, err := Decode(check.Must(Parse("c.yaml", []byte("name:\ncount: ~\ntacs:\n"))), &got)
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	check.Equal(t, places["tacs"], Place{"c.yaml", 3, "tacs"})
}
