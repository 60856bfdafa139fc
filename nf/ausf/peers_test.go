package ausf

import (
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

	dt "github.com/covey-epc/covey/diameter/diametertest"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/conf"
	"github.com/covey-epc/covey/trace"
)

// startFunction plays an NRF or a UDM. It yields each request as one line.
func startFunction(t *testing.T, answer func() (status int, body string)) (APIRoot, <-chan string) {
	requests := make(chan string, 1000)
	s := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		status, text := answer()
		requests <- strings.TrimSpace(fmt.Sprintf("%s %s %s %s", r.Method, r.URL.Path, r.Header.Get("Content-Type"), body))
		w.WriteHeader(status)
		_, _ = io.WriteString(w, text)
	}))
	s.Config.Protocols = http2Only()
	s.Start()
	t.Cleanup(s.Close)
	return APIRoot(s.URL), requests
}

func TestNRF(t *testing.T) {
	t.Parallel()
	// It is not ready at first, and later it restarts.
	script := make(chan int, 5)
	for _, status := range []int{503, 201, 204, 404, 201} {
		script <- status
	}
	cfg := startHome(t, 1).cfg
	var requests <-chan string
	cfg.NRF, requests = startFunction(t, func() (int, string) {
		select {
		case status := <-script:
			return status, `{"heartBeatTimer":1}`
		default:
			return http.StatusNoContent, ""
		}
	})
	a := start(t, cfg, trace.Hooks{})
	profile := a.nrf.profile
	path := "/nnrf-nfm/v1/nf-instances/" + profile.NfInstanceId
	put := fmt.Sprintf(`PUT %s application/json {"nfInstanceId":%q,"nfType":"AUSF","nfStatus":"REGISTERED","heartBeatTimer":10,"ipv4Addresses":["127.0.0.1"],`+
		`"nfServices":[{"serviceInstanceId":%q,"serviceName":"nausf-auth","versions":[{"apiVersionInUri":"v1","apiFullVersion":"1.0.0"}],`+
		`"scheme":"http","nfServiceStatus":"REGISTERED","ipEndPoints":[{"ipv4Address":"127.0.0.1","port":%d}]}]}`,
		path, profile.NfInstanceId, profile.NfServices[0].ServiceInstanceId, a.Addr().Port())
	patch := "PATCH " + path + ` application/json-patch+json [{"op":"replace","path":"/nfStatus","value":"REGISTERED"}]`
	for i, want := range []string{put, put, patch, patch, put, patch} {
		if got := dt.Receive(t, requests); got != want {
			t.Fatalf("request %d is\n%s\nwant\n%s", i, got, want)
		}
	}
	registered := a.Stats().Registered
	check.NoError(t, a.Close())
	for dt.Receive(t, requests) != "DELETE "+path {
	}
	if !registered || a.Stats().Registered || a.nrf.heartbeat.Seconds() != 1 {
		t.Errorf("registered: %v, then %v, with a heartbeat of %v", registered, a.Stats().Registered, a.nrf.heartbeat)
	}
}

func TestAdvertisedProfile(t *testing.T) {
	for root, want := range map[APIRoot]string{
		"https://ausf.example.org": `"scheme":"https","nfServiceStatus":"REGISTERED","fqdn":"ausf.example.org","ipEndPoints":[{"port":443}]`,
		"http://[2001:db8::1]:81":  `"ipEndPoints":[{"ipv6Address":"2001:db8::1","port":81}]`,
	} {
		if got := string(check.Must(json.Marshal(profileOf(root)))); !strings.Contains(got, want) {
			t.Errorf("%s: %s", root, got)
		}
	}
}

func TestUDMMeetsOnlyWhoHasAuthenticated(t *testing.T) {
	for _, status := range []int{http.StatusOK, http.StatusNotFound} {
		cfg, outcomes := startHome(t, 2).cfg, make(chan trace.Outcome, 1)
		var requests <-chan string
		cfg.UDM, requests = startFunction(t, func() (int, string) { return status, "{}" })
		a := start(t, cfg, trace.Hooks{OnOutcome: func(o trace.Outcome) {
			if o.Procedure == "introduce-to-udm" {
				outcomes <- o
			}
		}})
		a.answer(a.challenge(card(0)), make([]byte, 16))
		check.NoError(t, a.login(card(1)))
		if got, want := dt.Receive(t, requests), fmt.Sprintf("GET /nudm-sdm/v2/imsi-%v/am-data", card(1).IMSI()); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
		if o := dt.Receive(t, outcomes); (o.Result == trace.Success) != (status == http.StatusOK) {
			t.Errorf("after %d: %+v", status, o)
		}
	}
}

func TestTLS(t *testing.T) {
	files, cfg := dt.Certificates(t, "localhost", "amf.localdomain"), startHome(t, 1).cfg
	cfg.TLS = TLSConfig(files["localhost"])
	a := start(t, cfg, trace.Hooks{})
	show := func(certificates []tls.Certificate) {
		secure := check.Must(TLSConfig(files["amf.localdomain"]).load())
		secure.ServerName, secure.Certificates = "localhost", certificates
		a.client.Transport = &http.Transport{Protocols: http2Only(), TLSClientConfig: secure}
	}
	stranger := check.Must(TLSConfig(dt.Certificates(t, "amf.localdomain")["amf.localdomain"]).load())
	for _, certificates := range [][]tls.Certificate{nil, stranger.Certificates} {
		show(certificates)
		if r, err := a.client.Get(string(a.root)); err == nil {
			t.Errorf("a client that the CA does not know got %s (%v)", r.Status, r.Body.Close())
		}
	}
	show(check.Must(TLSConfig(files["amf.localdomain"]).load()).Certificates)
	o := a.challenge(card(0))
	check.NoError(t, a.finish(o, card(0)))
	if !strings.HasPrefix(o.href(), "https://") {
		t.Errorf("the link is %s", o.href())
	}
	// As a client it shows its certificate too, and checks the name in the other's.
	for host, want := range map[string]string{"localhost": "status 404", "127.0.0.1": "x509"} {
		if _, err := a.peers.call(t.Context(), http.MethodGet, fmt.Sprintf("https://%s:%d", host, a.Addr().Port()), nil); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("calling %s: %v", host, err)
		}
	}
}

func TestStartNamesTheFault(t *testing.T) {
	check.NoError(t, DefaultConfig().Validate())
	good, text := startHome(t, 1).cfg, writeFile(t, "text")
	for key, spoil := range map[string]func(*Config){
		"listen":             func(c *Config) { c.Listen = netip.AddrPort{} },
		"advertise":          func(c *Config) { c.Listen = netip.MustParseAddrPort("0.0.0.0:0") },
		"nrf":                func(c *Config) { c.NRF = "127.0.0.1:1" },
		"udm":                func(c *Config) { c.UDM = "http://127.0.0.1:1/nudm" },
		"networks":           func(c *Config) { c.Networks = nil },
		"max_challenges":     func(c *Config) { c.MaxChallenges = 0 },
		"challenge_lifetime": func(c *Config) { c.ChallengeLifetime = 0 },
		"hss.peers":          func(c *Config) { c.HSS.Peers = nil },
		"tls":                func(c *Config) { c.TLS.Key = text },
		"tls.ca":             func(c *Config) { c.TLS.CA = text },
		"tls.certificate":    func(c *Config) { c.TLS = TLSConfig{Certificate: text, Key: text} },
		"suci_keys.0.scheme": func(c *Config) { c.SUCIKeys = []SUCIKey{{1, 0, text}} },
		"suci_keys.0.key":    func(c *Config) { c.SUCIKeys = []SUCIKey{{1, 1, text}} },
		"suci_keys.1.id":     func(c *Config) { c.SUCIKeys = []SUCIKey{{1, 1, text}, {1, 2, text}} },
	} {
		cfg := good
		spoil(&cfg)
		_, err := Start(cfg, trace.Hooks{})
		if e, ok := errors.AsType[*conf.Error](err); !ok || e.Key != key {
			t.Errorf("got %v, want an error at %s", err, key)
		}
	}
	good.Listen = start(t, good, trace.Hooks{}).Addr()
	if _, err := Start(good, trace.Hooks{}); err == nil || !strings.Contains(err.Error(), good.Listen.String()) {
		t.Errorf("on a busy port: %v", err)
	}
}
