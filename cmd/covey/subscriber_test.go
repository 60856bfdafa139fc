package main

import (
	"strings"
	"testing"
)

func TestFlagsChangeOnlyTheirSettings(t *testing.T) {
	t.Chdir(t.TempDir())
	const one = " 001010000000001 --db covey.db "
	keys := "--k " + strings.Repeat("1", 32) + " --opc " + strings.Repeat("2", 32)
	expectOK(t, "subscriber add"+one+keys+" --msisdn 4912 --downlink 7 --json", `"msisdn":"4912"`, `"ambr":{"uplink":1000000000,"downlink":7}`)
	expectOK(t, "subscriber set"+one+"--uplink 5 --periodic-tau 90 --json", `"msisdn":"4912"`, `"ambr":{"uplink":5,"downlink":7}`, `"periodic_tau":90`)
	expectOK(t, "subscriber show"+one, "4912", "Periodic update", "1m30s")
}

func TestImportTakesAnEncodingAndAnySpellingOfAGroup(t *testing.T) {
	t.Chdir(t.TempDir())
	keys := "," + strings.Repeat("1", 32) + "," + strings.Repeat("2", 32) + ","
	putFile(t, "sims.csv", "imsi,k,opc,group\n001010000000002"+keys+"Z\xe4hler\n001010000000001"+keys+"Z\xc4HLER\n")
	expectFailure(t, "subscriber import sims.csv --db covey.db", "sims.csv: line 2: group", "--encoding")
	expectOK(t, "subscriber import sims.csv --db covey.db --encoding windows-1252", "2 added", "1 new group")
	expectOK(t, "group show zähler --db covey.db", "Zähler", "2 of")
}
