package main

import (
	"reflect"
	"strings"
	"testing"

	"github.com/covey-epc/covey/nf"
	"github.com/covey-epc/covey/nf/mtcgw"
	"github.com/covey-epc/covey/nf/s1gw"
)

func TestGatewaysSayWhatTheyLack(t *testing.T) {
	for command, key := range map[string]string{"mtcgw": "mtcgw.group", "s1gw": "s1gw.gateways"} {
		if code, _, stderr := simulate(t, command); code != 1 || !strings.Contains(stderr, key) {
			t.Errorf("%s: exit %d: %s", command, code, stderr)
		}
	}
}

func TestGatewayExamplesFitEachOther(t *testing.T) {
	lower, err := nf.Load("../../configs/mtcgw.yaml", "")
	if err != nil {
		t.Fatal(err)
	}
	upper, err := nf.Load("../../configs/s1gw.yaml", "")
	if err != nil {
		t.Fatal(err)
	}
	tier2, tier3, listed := mtcgw.DefaultConfig(), s1gw.DefaultConfig(), upper.S1GW.Gateways[0]
	tier2.Group, tier2.S1GW = listed.Groups[0], mtcgw.S1GWConfig{Address: tier3.Listen, ID: listed.ID, Key: listed.Key}
	tier3.Gateways = upper.S1GW.Gateways
	if !reflect.DeepEqual(lower.MTCGW, tier2) || !reflect.DeepEqual(upper.S1GW, tier3) || upper.MME.Groups.Gateways[0].ENBID != tier3.ENBID {
		t.Errorf("the examples are not the defaults, or do not name each other:\n%+v\n%+v", lower.MTCGW, upper.S1GW)
	}
}
