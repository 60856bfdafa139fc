package mtcgw

import (
	"cmp"
	"net/netip"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/schemes"
	"github.com/covey-epc/covey/group/tier2"
	"github.com/covey-epc/covey/internal/conf"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/nf/backhaul"
	"github.com/covey-epc/covey/nf/s1link"
)

// Config is the configuration of an MTC gateway. Start from DefaultConfig, and
// set Group and one of S1GW and LTE.
type Config struct {
	Group  group.ID `yaml:"group"`
	Scheme string   `yaml:"scheme"`
	// PLMN is the network in which the members will attach.
	PLMN eps.PLMN `yaml:"plmn"`

	// Listen is the capillary link.
	Listen netip.AddrPort `yaml:"listen"`
	// Multicast is an address that all members hear. Without it, what is meant
	// for all goes to each member that the gateway remembers.
	Multicast netip.AddrPort `yaml:"multicast"`
	// MaxMembers is how many admitted members it remembers. The oldest go first.
	MaxMembers int          `yaml:"max_members"`
	Round      tier2.Config `yaml:"round"`

	S1GW S1GWConfig `yaml:"s1gw"`
	LTE  LTEConfig  `yaml:"lte"`

	Machine host.Machine `yaml:"-"`
}

// S1GWConfig is the way to the MME through an S1 gateway, which lists ID and Key too.
type S1GWConfig struct {
	Address netip.AddrPort     `yaml:"address"`
	ID      group.GatewayID    `yaml:"id"`
	Key     group.TransportKey `yaml:"key"`
}

// LTEConfig is the way to the MME by the gateway's own attach, with a card and
// an eNB in software.
type LTEConfig struct {
	IMSI eps.IMSI `yaml:"imsi"`
	K    aka.K    `yaml:"k"`
	OPc  aka.OPc  `yaml:"opc"`

	s1link.Config `yaml:",inline"`
}

// DefaultConfig runs HGMAKA in 001/01, for members on loopback.
func DefaultConfig() Config {
	return Config{
		Scheme: "hgmaka", PLMN: eps.MustPLMN("001/01"),
		Listen: netip.MustParseAddrPort("127.0.0.21:36499"), MaxMembers: 1 << 14, Round: tier2.DefaultConfig(),
		LTE: LTEConfig{Config: s1link.Default(0xf0002)},
	}
}

// Validate names the first bad value.
func (c Config) Validate() error {
	switch scheme := schemes.All().ByName(c.Scheme); {
	case c.Group == group.ID{}:
		return conf.Errorf("group", "needs the id that `covey group show` prints")
	case scheme == nil || !scheme.Traits().Aggregates:
		return conf.Errorf("scheme", "%q is not a scheme that runs through a gateway", c.Scheme)
	case c.PLMN == eps.PLMN{}:
		return conf.Errorf("plmn", "is needed")
	case !c.Listen.IsValid():
		return conf.Errorf("listen", "needs an address and a port")
	case c.Multicast.IsValid() && (c.Multicast.Port() == 0 || c.Multicast.Addr().Is4() != c.Listen.Addr().Is4()):
		return conf.Errorf("multicast", "needs a port, and an address of the family of listen")
	case c.Round.Beacon > 0 && !c.Multicast.IsValid():
		return conf.Errorf("round.beacon", "needs multicast")
	case c.MaxMembers < 1:
		return conf.Errorf("max_members", "must be at least 1")
	}
	return cmp.Or(conf.Under("round", c.Round.Validate()), c.validateUplink())
}

func (c Config) validateUplink() error {
	switch tier3, own := c.S1GW.Address.IsValid(), c.LTE.IMSI != 0; {
	case tier3 == own:
		return conf.Errorf("s1gw.address", "set either this or lte.imsi, as the way to the MME")
	case tier3 && c.S1GW.Address.Port() == 0:
		return conf.Errorf("s1gw.address", "needs a port")
	case tier3:
		return backhaul.CheckKey("s1gw.key", c.S1GW.Key, c.S1GW.Address)
	case c.LTE.K == aka.K{}:
		return conf.Errorf("lte.k", "needs the key of the gateway's card")
	}
	return conf.Under("lte", c.LTE.Validate())
}
