//go:build interop

package test

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/ran"
)

func shipped(name string) string { return filepath.Join(testenv.Root(), "configs", name+".yaml") }

// plainMME stands in for another vendor's: it speaks only standard S6a.
func (l *lab) plainMME() *testenv.Process {
	l.t.Helper()
	l.covey("gateway")
	return l.covey("mme", "-c", l.write("plain.yaml", "mme: {s6a: {prefetch: false, batching: false}}\n"))
}

// TestInteropConfigurations runs each file of docs/deploy.md as it is. Covey's
// other functions take the places of the peers.
func TestInteropConfigurations(t *testing.T) {
	need(t)
	const devices = 3
	attach := func(l *lab) { l.attachStock(l.enb(false), devices) }
	for name, run := range map[string]func(l *lab, config string){
		"up": func(l *lab, config string) {
			l.covey("up", "-c", config)
			attach(l)
		},
		"hss": func(l *lab, config string) {
			l.covey("hss", "-c", config)
			l.plainMME()
			attach(l)
		},
		"mme": func(l *lab, config string) {
			l.covey("hss")
			l.covey("gateway")
			l.covey("mme", "-c", config)
			attach(l)
		},
		"agent": func(l *lab, config string) {
			l.covey("hss", "-c", config)
			l.covey("agent", "-c", config)
			l.plainMME()
			attach(l)
		},
		"ausf": func(l *lab, config string) {
			l.covey("hss", "-c", shipped("hss"))
			l.covey("ausf", "-c", config)
			l.authenticate5G(1)
		},
	} {
		t.Run(name, func(t *testing.T) {
			if testenv.InNamespace(t) {
				l := newLab(t)
				l.provision(devices)
				run(l, shipped(name))
			}
		})
	}
}

// authenticate5G plays an AMF and a device before the AUSF at its default address.
func (l *lab) authenticate5G(s subscriber) {
	const network = "5G:mnc001.mcc001.3gppnetwork.org"
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	defer transport.CloseIdleConnections()
	call := func(method, uri, body string, answer any) http.Header {
		request, err := http.NewRequestWithContext(l.t.Context(), method, uri, strings.NewReader(body))
		check.NoError(l.t, err)
		request.Header.Set("Content-Type", "application/json")
		response, err := transport.RoundTrip(request)
		check.NoError(l.t, err)
		defer response.Body.Close()
		check.NoError(l.t, json.NewDecoder(response.Body).Decode(answer))
		if response.StatusCode/100 != 2 {
			l.t.Fatalf("%s %s: %s", method, uri, response.Status)
		}
		return response.Header
	}
	var challenge struct {
		Data struct{ RAND, AUTN string } `json:"5gAuthData"`
	}
	location := call(http.MethodPost, "http://127.0.0.11:7777/nausf-auth/v1/ue-authentications",
		fmt.Sprintf(`{"supiOrSuci":"imsi-%s","servingNetworkName":%q}`, s.IMSI(), network), &challenge).Get("Location")
	octets, err := hex.DecodeString(challenge.Data.RAND + challenge.Data.AUTN)
	check.NoError(l.t, err)
	rand, autn := aka.RAND(octets), aka.AUTN(octets[len(aka.RAND{}):])
	r, err := l.card(s, 0).Authenticate(rand, autn)
	check.NoError(l.t, err)
	var result struct{ AuthResult, KSEAF string }
	call(http.MethodPut, location+"/5g-aka-confirmation", fmt.Sprintf(`{"resStar":"%x"}`, aka.DeriveRESStar(r.CK, r.IK, network, rand, r.RES).Bytes()), &result)
	if key := aka.DeriveKAUSF(r.CK, r.IK, network, autn).KSEAF(network); result.KSEAF != hex.EncodeToString(key[:]) {
		l.t.Errorf("%s, without the device's key", result.AuthResult)
	}
}

// TestInteropKilledAgentLosesOnlyItsCache kills an agent whose cache is full.
func TestInteropKilledAgentLosesOnlyItsCache(t *testing.T) {
	need(t)
	if !testenv.InNamespace(t) {
		return
	}
	const stays, deletedMeanwhile, deletedLater, late subscriber = 1, 2, 3, 4
	l := newLab(t)
	l.provision(late)
	hss := l.covey("hss", "-c", shipped("agent"))
	agent, mme := l.covey("agent", "-c", shipped("agent")), l.plainMME()
	enb, devices, cards := l.enb(false), map[subscriber]*ran.Device{}, map[subscriber]*watchedCard{}
	for s := stays; s <= late; s++ {
		cards[s] = &watchedCard{Card: l.card(s, 0), t: t}
		devices[s] = enb.Add(ran.DeviceConfig{Card: cards[s], NoRetry: true})
		if s != late {
			l.do(devices[s], ran.Attach{})
		}
	}
	// The HSS keeps the upper half of the INDs for caches.
	if ind := cards[deletedLater].SQN().IND(); ind < aka.INDCount/2 {
		t.Fatalf("a vector with IND %d did not come from the agent's cache", ind)
	}

	agent.Kill()
	hss.WaitFor("Diameter peer is down")
	l.do(devices[stays], ran.Ping{To: gatewayAddress})
	l.run(coveyPath(), "subscriber", "delete", deletedMeanwhile.IMSI())
	l.covey("agent", "-c", shipped("agent"))
	mme.WaitForCount("Diameter peer is up", 2)

	// The new agent has heard of none of these, yet each cancellation finds the MME.
	l.run(coveyPath(), "subscriber", "delete", deletedLater.IMSI())
	l.await(devices[deletedLater], ran.Detached)
	l.await(devices[deletedMeanwhile], ran.Detached)
	l.do(devices[late], ran.Attach{})
	l.do(devices[stays], ran.Ping{To: gatewayAddress}, ran.Detach{}, ran.Attach{Fresh: true})
}

// watchedCard fails the test if it refuses a challenge, as it would one used before.
type watchedCard struct {
	*aka.Card
	t *testing.T
}

func (c *watchedCard) Authenticate(rand aka.RAND, autn aka.AUTN) (aka.Response, error) {
	r, err := c.Card.Authenticate(rand, autn)
	if err != nil {
		c.t.Errorf("%v: %v", c.IMSI(), err)
	}
	return r, err
}
