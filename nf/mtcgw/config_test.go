package mtcgw

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/conf"
)

func TestValidateNamesTheKey(t *testing.T) {
	imsi := eps.MustIMSI("001010000000001")
	for key, spoil := range map[string]func(*Config){
		"scheme":       func(c *Config) { c.Scheme = "dgbaka" },
		"multicast":    func(c *Config) { c.Multicast = netip.MustParseAddrPort("[::1]:1") },
		"round.beacon": func(c *Config) { c.Round.Beacon = time.Second },
		"round.gather": func(c *Config) { c.Round.Gather = 0 },
		"s1gw.address": func(c *Config) { c.LTE.IMSI = imsi },
		"s1gw.key":     func(c *Config) { c.S1GW.Key = group.TransportKey{} },
		"lte.k":        func(c *Config) { c.S1GW, c.LTE.IMSI = S1GWConfig{}, imsi },
		"lte.enb_id":   func(c *Config) { c.S1GW, c.LTE.IMSI, c.LTE.K[0], c.LTE.ENBID = S1GWConfig{}, imsi, 1, 1<<20 },
	} {
		c := DefaultConfig()
		c.Group, c.S1GW = group.ID{1}, S1GWConfig{Address: c.Listen, Key: group.TransportKey{1}}
		spoil(&c)
		if bad, ok := errors.AsType[*conf.Error](c.Validate()); !ok || bad.Key != key {
			t.Errorf("%s: %v", key, bad)
		}
	}
}

func TestTheLongestUnseenMemberIsForgotten(t *testing.T) {
	m := members{limit: 2}
	at := func(port byte) netip.AddrPort { return netip.AddrPortFrom(netip.IPv6Loopback(), uint16(port)) }
	m.add([]netip.AddrPort{at(1), at(2)})
	m.add([]netip.AddrPort{at(1), at(3)})
	if _, kept := m.Get(at(2)); kept || m.Len() != 2 {
		t.Errorf("member 2 is kept: %t; %d are known", kept, m.Len())
	}
}
