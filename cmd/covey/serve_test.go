package main

import (
	"encoding/json"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/covey-epc/covey/nf/admin"
)

func (s *site) savings() admin.Savings {
	var status admin.Status
	if err := json.Unmarshal([]byte(expectOK(s.T, "status -c covey.yaml --json")), &status); err != nil {
		s.Fatal(err)
	}
	return *status.Savings
}

func TestOperatingACore(t *testing.T) {
	s := newSite(t)
	core := s.start("up")
	core.WaitFor("Diameter peer is up.* function=mme")
	putCards(t, "lone.csv", 1, 10)
	putCards(t, "grouped.csv", 101, 100)
	putCards(t, "strangers.csv", 901, 1)

	expectOK(t, "subscriber import lone.csv", "10 added")
	expectOK(t, s.attach("lone.csv"))
	if got := s.savings(); got != (admin.Savings{Standard: 40, Actual: 40}) {
		t.Errorf("ten devices in no group: %+v", got)
	}
	expectOK(t, "subscriber import grouped.csv --group meters")
	expectOK(t, s.attach("grouped.csv"))
	if got := s.savings(); got.Standard != 440 || got.Saved() < 100 {
		t.Errorf("a hundred more in a group: %+v", got)
	}
	expectFailure(t, s.attach("strangers.csv"))
	core.WaitFor(`msg="attach failed".* imsi=001010000000901 cause="the HSS does not know the IMSI"`)

	expectOK(t, "status -c covey.yaml", "Ready yes", "Subscribers 110", "110 registered", "1 hss authentication user unknown")
	expectOK(t, "why 001010000000001 -c covey.yaml --messages", "is online", "with 10.45.0.", "-> eNB Attach Accept")
	expectOK(t, "why 001010000000901 --api "+s.host+":9090", "is offline", "does not know the IMSI", "not in the database")
	s.get("/readyz", "", 200)
	s.get("/metrics", "", 200,
		`covey_requests_total{function="mme",interface="s1",procedure="attach",result="success"} 110`,
		`covey_request_duration_seconds_count{function="hss",interface="s6a",procedure="authentication"}`,
		`covey_devices{function="mme",state="registered"} 110`, `covey_addresses{family="ipv4",function="gateway"} 110`, "covey_cache_hits_total")
	expectFailure(t, "mme -c covey.yaml", s.host+":36412", "in use")
	expectFailure(t, "gateway -c covey.yaml --db other.db", "covey: gateway: GTP-U:", s.host+":2152", "in use")
	expectOK(t, "db backup copy.db")
	expectFailure(t, "db restore copy.db", "an HSS is serving it")

	core.Signal(syscall.SIGTERM)
	if err := core.Wait(); err != nil {
		t.Errorf("after SIGTERM: %v", err)
	}
	for _, file := range []string{"covey.db", "covey.db.mme", "covey.db.gateway", "copy.db"} {
		if info, err := os.Stat(file); err != nil || info.Mode().Perm() != 0o600 {
			t.Errorf("%s is not private: %v, %v", file, info, err)
		}
	}
	expectFailure(t, "status -c covey.yaml", "no covey answers at http://"+s.host)
	expectOK(t, "why 001010000000001 -c covey.yaml", "only what the database knows", "registered at mme.localdomain")
	s.start("up")
	expectOK(t, "status -c covey.yaml", "110 registered")
}

func TestHangupReloads(t *testing.T) {
	s := newSite(t)
	putFile(t, "covey.yaml", s.config+"log: {format: json}\n")
	mme := s.start("mme")
	s.get("/readyz", "", 503, "no HSS is connected")

	putFile(t, "token", "the-second-of-two-tokens")
	putFile(t, "covey.yaml", s.config+"  cdoe: 7\n")
	mme.Signal(syscall.SIGHUP)
	mme.WaitFor(`stays as it was.*covey.yaml:8: mme.cdoe`)
	s.get("/api/v1/status", "the-first-of-two-tokens", 200)

	putFile(t, "covey.yaml", strings.Replace(s.config, "tun:", "mtu: 1300, tun:", 1)+"  code: 7\nlog: {format: json, level: warn}\n")
	mme.Signal(syscall.SIGHUP)
	mme.WaitFor(`need a restart","keys":"mme.code"`)
	s.get("/api/v1/status", "the-first-of-two-tokens", 401)
	s.get("/api/v1/status", "the-second-of-two-tokens", 200)
	if strings.Contains(mme.Output(), "reloaded") {
		t.Error("a line of level info was logged at level warn")
	}
}
