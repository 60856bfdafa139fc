package api

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
)

// Whatever a request holds, the fault is the client's, and no stored key comes back.
func FuzzRequests(f *testing.F) {
	routes := slices.DeleteFunc(new(Backend).routes(), func(r route) bool {
		return !strings.Contains(r.pattern, "/subscribers") && !strings.Contains(r.pattern, "/groups") && !strings.Contains(r.pattern, "/import")
	})
	for i := range routes {
		f.Add(uint8(i), "", `{"name":"b"}`)
	}
	f.Add(uint8(0), "limit=2&group=a&after="+one, "")
	f.Add(uint8(1), "", fmt.Sprintf(`{"imsi":"001010000000002","k":%q,"op":%[1]q,"sqn":64,"amf":"8000"}`, op))
	f.Add(uint8(3), "", `{"barred":true,"default_apn":{"qci":7},"ambr":{"uplink":5},"apns":[{"name":"iot","ipv4":"10.0.0.1"}]}`)
	f.Add(uint8(5), "group=a&dry_run=true", "imsi,k,opc\n"+one+","+op+","+op)
	f.Add(uint8(11), "", `{"action":"add","imsis":["`+one+`"]}`)
	f.Fuzz(func(t *testing.T, route uint8, query, body string) {
		r := newRig(t)
		r.call("POST subscribers", fmt.Sprintf(`{"imsi":%q,"k":%q,"opc":%q}`, one, k, opc), http.StatusCreated)
		r.call("POST groups", `{"name":"a"}`, http.StatusCreated)
		req := request(strings.NewReplacer("{imsi}", one, "{name}", "a").Replace(routes[int(route)%len(routes)].pattern), strings.NewReader(body))
		req.URL.RawQuery = query
		w := httptest.NewRecorder()
		r.Handler().ServeHTTP(w, req)
		if answer := w.Body.String(); w.Code >= http.StatusInternalServerError || strings.Contains(answer, k) && !strings.Contains(query+body, k) {
			t.Errorf("%s %s: %d %s", req.Method, req.URL, w.Code, answer)
		}
		if _, err := r.DB.Check(t.Context()); err != nil {
			t.Error(err)
		}
	})
}
