package gateway

import (
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/upf/tft"
)

func both(rate eps.BitRate) eps.BitRates { return eps.BitRates{Uplink: rate, Downlink: rate} }

func guaranteed(qci eps.QCI, rate eps.BitRate) eps.QoS { return eps.QoS{QCI: qci, GBR: both(rate)} }

// ports is a filter within voice(5000), or outside it.
func ports(first, last uint16) Filter {
	return Filter{Remote: prefix("192.0.2.8/30"), Protocol: 17, RemotePorts: Ports{first, last}}
}

func resourceCommand(ebi eps.EBI, qos eps.QoS, op tft.Operation, filters ...Filter) *gtp.BearerResourceCommand {
	tad := tft.TFT{Operation: op, Filters: Rule{Filters: filters}.filters()}.Append(nil)
	return &gtp.BearerResourceCommand{LinkedEBI: 5, PTI: 9, EBI: ebi, QoS: qos, TAD: tad}
}

func (p pdn) asks(m *gtp.BearerResourceCommand) {
	check.NoError(p, p.mme.Request(p.control, p.Sender.TEID, m, nil))
}

func (p pdn) denied(m *gtp.BearerResourceCommand) {
	p.Helper()
	check.Equal(p, call[*gtp.BearerResourceFailureIndication](p.lab, p.Sender.TEID, m).Cause, gtp.ServiceDenied)
}

// withVoice may ask for 100 kbit/s in all.
func withVoice(t *testing.T, onRequest bool) pdn {
	rule, c := voice(5000), testConfig()
	rule.MBR, rule.GBR, rule.ARP, rule.OnRequest = both(100_000), both(100_000), eps.ARP{Priority: 3}, onRequest
	c.APNs[0].Bearers = []Rule{rule}
	return newLab(t, c).attach(0, eps.IPv4)
}

func TestWithoutARuleNoBearerIsGranted(t *testing.T) {
	p := newLab(t, testConfig()).attach(0, eps.IPv4)
	p.denied(resourceCommand(0, eps.QoS{QCI: 9}, tft.Create, ports(5000, 5000)))
	p.denied(resourceCommand(5, eps.QoS{QCI: 9}, tft.AddFilters, ports(5000, 5000)))
	p.holds(1, 1, 1, 0)
}

func TestARequestMustBeWithinARule(t *testing.T) {
	p := withVoice(t, true)
	p.denied(resourceCommand(0, guaranteed(2, 1000), tft.Create, ports(5000, 5000)))
	p.denied(resourceCommand(0, guaranteed(1, 101_000), tft.Create, ports(5000, 5000)))
	p.denied(resourceCommand(0, eps.QoS{QCI: 1, MBR: eps.BitRates{Downlink: 101_000}}, tft.Create, ports(5000, 5000)))
	p.denied(resourceCommand(0, guaranteed(1, 1000), tft.Create, ports(5000, 5000), ports(5000, 5002)))
	p.denied(resourceCommand(0, guaranteed(1, 1000), tft.Create, Filter{Protocol: 17}))
	p.asks(resourceCommand(0, guaranteed(1, 100_000), tft.Create, ports(5000, 5001)))
	check.Equal(t, p.grant(6).Bearers[0].QoS, eps.QoS{QCI: 1, ARP: eps.ARP{Priority: 3}, MBR: both(100_000), GBR: both(100_000)})
}

func TestRequestsShareTheRatesOfARule(t *testing.T) {
	p := withVoice(t, true)
	p.asks(resourceCommand(0, guaranteed(1, 60_000), tft.Create, ports(5000, 5000)))
	p.denied(resourceCommand(0, guaranteed(1, 60_000), tft.Create, ports(5001, 5001))) // while the first is open
	p.grant(6)

	m := request(0, eps.IPv4)
	m.Bearers[0].EBI = 9
	call[*gtp.CreateSessionResponse](p.lab, p.Sender.TEID, m)
	overSecond := resourceCommand(0, guaranteed(1, 60_000), tft.Create, ports(5001, 5001))
	overSecond.LinkedEBI = 9
	p.denied(overSecond)

	p.asks(resourceCommand(6, guaranteed(1, 90_000), tft.NoOperation))
	p.denied(resourceCommand(0, guaranteed(1, 40_000), tft.Create, ports(5001, 5001))) // while the change is open
	p.updated()
	p.asks(resourceCommand(0, guaranteed(1, 10_000), tft.Create, ports(5001, 5001)))
	p.grant(7)
}

func TestAModificationStaysWithinTheRule(t *testing.T) {
	p := withVoice(t, false)
	p.grant(6)
	p.denied(resourceCommand(0, guaranteed(1, 1000), tft.Create, ports(5000, 5000))) // the rule's own bearer has it all
	p.denied(resourceCommand(6, guaranteed(1, 200_000), tft.NoOperation))
	p.denied(resourceCommand(6, guaranteed(2, 1000), tft.NoOperation))
	p.denied(resourceCommand(6, eps.QoS{}, tft.AddFilters, ports(80, 80)))
	p.denied(resourceCommand(6, eps.QoS{}, tft.ReplaceFilters, ports(1, 65535)))
	p.asks(resourceCommand(6, guaranteed(1, 50_000), tft.AddFilters, ports(5000, 5000)))
	check.Equal(t, p.updated().Bearers[0].QoS.GBR, both(50_000))
}

func TestADeviceMayGiveUpWhatNoRuleGave(t *testing.T) {
	p := newLab(t, testConfig()).attach(0, eps.IPv4)
	done := make(chan error)
	go func() {
		_, err := p.CreateBearer(t.Context(), someone, "internet", Rule{QCI: 7, Filters: []Filter{ports(1, 1), ports(2, 2)}})
		done <- err
	}()
	p.grant(6)
	check.NoError(t, next(t, done))
	p.denied(resourceCommand(6, eps.QoS{}, tft.AddFilters, ports(3, 3)))
	p.asks(resourceCommand(6, eps.QoS{}, tft.DeleteFilters, ports(1, 1)))
	p.updated()
	p.routes(1, 100)
}
