package api

import (
	"strings"
	"testing"
)

func TestImportReplacesKeysOnlyWhenTold(t *testing.T) {
	r := newRig(t)
	post := func(query, key string, status int, texts ...string) {
		t.Helper()
		r.expect(request("POST /api/v1/import"+query, strings.NewReader("imsi,k,opc\n"+one+","+key+","+opc+"\n")), status, texts...)
	}
	post("", k, 200, `"added":1`)
	post("", op, 409, one, "replace_keys=true")
	post("?dry_run=true&replace_keys=false", op, 409, one)
	post("?replace_keys=please", op, 400)
	post("", k, 200, `"unchanged":1`)
	post("?replace_keys=true", op, 200, `"updated":1`)
}

func TestAnAddressHasOneHolder(t *testing.T) {
	const two = "001010000000002"
	r := newRig(t)
	body := func(imsi string) string {
		return `{"imsi":"` + imsi + `","k":"` + k + `","opc":"` + opc + `","default_apn":{"ipv4":"10.45.9.9"}}`
	}
	r.call("POST subscribers", body(one), 201)
	r.call("POST subscribers", body(two), 409, one, two, "10.45.9.9")
}
