package main

import (
	"strings"
	"testing"
)

func TestBench(t *testing.T) {
	s := newSite(t)
	putFile(t, "fleet.csv", expectOK(t, "sim subscribers --devices 50"))
	expectOK(t, "subscriber import fleet.csv")
	s.start("hss")
	expectOK(t, "bench s6a --subscribers fleet.csv --hss "+s.host, "vectors a second: 50 of 50 verified")
	expectFailure(t, "bench s6a --devices 60 --hss "+s.host, "50 of 60 verified", "10 of 60 vectors were missing or wrong")
	expectFailure(t, "bench s6a --devices 50 --seed 2 --json --hss "+s.host, `"per_second":0,`, `"AUTN was not made with the card's key":50`)

	putFile(t, "covey.yaml", strings.Replace(s.config, `api: {listen`, `api: {enabled: false, listen`, 1))
	s.start("gateway")
	s.start("mme").WaitFor("Diameter peer is up")
	expectOK(t, "bench attach --devices 50 --mme "+s.host, "attaches a second: 50 of 50 verified", "ciphering 50 by EEA2")
	expectFailure(t, "bench attach --devices 51 --json --mme "+s.host, `"succeeded":50`, "1 of 51 attaches were missing or wrong")

	for _, line := range []string{"s6a --hss here", "s6a --hss=", "s6a --transport udp", "s6a --in-flight 20000", "attach --mme=", "attach --devices 0"} {
		expectRun(t, 2, strings.Fields("bench "+line), "--help")
	}
}
