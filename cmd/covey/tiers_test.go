package main

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/covey-epc/covey/internal/check"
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

// The steps of docs/groups.md, with each gateway in a process of its own.
func TestMembersGoThroughGatewaysThatRunApart(t *testing.T) {
	s := newSite(t)
	putFile(t, "fleet.csv", expectOK(t, "sim subscribers --devices 40 --group-size 20"))
	expectOK(t, "subscriber import fleet.csv")
	const key = "6578616d706c65206b65792c206e6f7420666f722061206c697665206e657421"
	var listed []string
	line := s.attach("fleet.csv") + " --scheme shamir"
	for i, name := range []string{"sim-1", "sim-2"} {
		var g struct{ ID string }
		check.NoError(t, json.Unmarshal([]byte(expectOK(t, "group show --json "+name)), &g))
		listen := fmt.Sprintf("%s:%d", s.host, 36500+i)
		putFile(t, "covey.yaml", fmt.Sprintf(`api: {enabled: false}
mtcgw: {group: "%s", scheme: shamir, listen: "%s", s1gw: {address: "%s:36498", id: %d, key: "%s"}}`, g.ID, listen, s.host, i+1, key))
		s.start("mtcgw")
		listed, line = append(listed, fmt.Sprintf(`{id: %d, key: "%s", groups: ["%s"]}`, i+1, key, g.ID)), line+" --mtcgw "+listen
	}
	putFile(t, "covey.yaml", fmt.Sprintf(`api: {enabled: false}
s1gw: {listen: "%[1]s:36498", mme: "%[1]s:36412", gateways: [%s]}`, s.host, strings.Join(listed, ", ")))
	s.start("s1gw")
	// The MME takes GTP-U on the SGW's port, so it needs an address of its own.
	mme := strings.Replace(s.config, "sgws:", `user_plane: "`+strings.TrimSuffix(s.host, "1")+`2:2152", sgws:`, 1)
	putFile(t, "covey.yaml", mme+"  groups: {gateways: [{enb_id: 0xf0003, any_group: true}]}\n")
	s.start("up")

	expectOK(t, line+" --relayed --readings 2 --ping", "40 by round", "readings 80 of 80 delivered", "pings 40 answered", "gateways 2,")
	expectOK(t, line+" --faulty 2", "38 of 40 devices succeeded", "38 by round")
	expectFailure(t, line+" --relayed --scheme hgmaka --patience 1s", "no MTC gateway at --mtcgw answered")
}
