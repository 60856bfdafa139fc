package api

import (
	"fmt"
	"strings"
	"testing"
)

var examplePath = strings.NewReplacer("{imsi}", one, "{name}", "a", "{$}", "")

func TestEveryRouteRefusesWhatItWouldIgnore(t *testing.T) {
	r := newRig(t)
	r.call("POST subscribers", fmt.Sprintf(`{"imsi":%q,"k":%q,"opc":%q,"group":"a"}`, one, k, opc), 201)
	for _, route := range r.routes() {
		try := func(query, body string, texts ...string) {
			t.Helper()
			req := request(examplePath.Replace(route.pattern), strings.NewReader(body))
			req.URL.RawQuery = query
			r.expect(req, 400, texts...)
		}
		try("colour=red", "", append([]string{`\"colour\" is unknown`}, route.input.query...)...)
		try("limit=%zz", "", "malformed")
		try("limit=1;group=a", "", "malformed")
		try("", `{"colour":"red"}`)
		for _, name := range route.input.query {
			try(name+"=1&"+name+"=1", "", name, "more than once")
			if name != "after" {
				try(name+"=", "", name, "no value")
			}
		}
	}
	r.call("GET subscribers?limit=many", "", 400)
	r.call("GET subscribers?after=x", "", 400)
	r.call("POST import?dry_run=perhaps", "", 400, "dry_run")
	r.call("PATCH subscribers/"+one, `{"apns":[{"name":"a","colour":1}]}`, 400, "unknown field")
	r.call("PATCH subscribers/"+one, `{"name":"a"},"barred":true}`, 400, "more after")
	r.call("PATCH subscribers/"+one, `{"ambr":{}}}`, 400, "more after")
	r.call("GET subscribers?after=", "", 200, one)
	r.call("POST groups/a/rekey", "{}", 202)
}
