package mtcgw

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/tier2"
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
	for i, port := range []byte{1, 2, 1, 3} {
		m.add(time.Time{}, tier2.Admission{Member: at(port), LinkKey: &group.LinkKey{byte(i)}})
	}
	key, _ := m.linkKey(time.Time{}, at(1))
	if _, kept := m.linkKey(time.Time{}, at(2)); kept || key != (group.LinkKey{2}) || len(m.byAddr) != 2 {
		t.Errorf("member 2 is kept: %t; member 1 has key %d; %d are known", kept, key[0], len(m.byAddr))
	}
}

func TestLinkKeyEndsUnlessARoundRenewsIt(t *testing.T) {
	m, now := members{limit: 2}, time.Unix(1e9, 0)
	barred, honest := netip.MustParseAddrPort("[::1]:1"), netip.MustParseAddrPort("[::1]:2")
	m.add(now, tier2.Admission{Member: barred, LinkKey: &group.LinkKey{1}})
	m.add(now, tier2.Admission{Member: honest, LinkKey: &group.LinkKey{2}})
	m.add(now.Add(time.Minute), tier2.Admission{Member: honest, LinkKey: &group.LinkKey{3}})
	if _, ok := m.linkKey(now.Add(time.Hour-1), barred); !ok {
		t.Error("a key ended within its hour")
	}
	if _, ok := m.linkKey(now.Add(time.Hour), barred); ok {
		t.Error("a key outlasted its hour")
	}
	if key, _ := m.linkKey(now.Add(time.Hour), honest); key != (group.LinkKey{3}) {
		t.Error("a new round did not renew the key")
	}
}
