package s1gw

import (
	"cmp"
	"fmt"
	"net/netip"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/conf"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/nf/backhaul"
	"github.com/covey-epc/covey/nf/s1link"
)

// Config is the configuration of an S1 gateway. Start from DefaultConfig, and list Gateways.
type Config struct {
	// Listen is where the MTC gateways send.
	Listen netip.AddrPort `yaml:"listen"`
	PLMN   eps.PLMN       `yaml:"plmn"`

	// The MME must list enb_id under groups.gateways.
	s1link.Config `yaml:",inline"`

	CodePoints group.CodePoints `yaml:"code_points"`
	// Gateways are the only ones that are served.
	Gateways []Gateway `yaml:"gateways"`

	Machine host.Machine `yaml:"-"`
}

// Gateway admits an MTC gateway.
type Gateway struct {
	ID  group.GatewayID    `yaml:"id"`
	Key group.TransportKey `yaml:"key"`
	// Groups are those that it may speak for.
	Groups []group.ID `yaml:"groups"`
}

// DefaultConfig listens on loopback, and dials an MME that has its own defaults.
func DefaultConfig() Config {
	return Config{
		Listen: netip.MustParseAddrPort("127.0.0.22:36498"), PLMN: eps.MustPLMN("001/01"),
		Config: s1link.Default(0xf0003), CodePoints: group.DefaultCodePoints(),
	}
}

// Validate names the first bad value.
func (c Config) Validate() error {
	switch {
	case !c.Listen.IsValid():
		return conf.Errorf("listen", "needs an address and a port")
	case c.PLMN == eps.PLMN{}:
		return conf.Errorf("plmn", "is needed")
	case len(c.Gateways) == 0:
		return conf.Errorf("gateways", "at least one is needed")
	}
	seen := map[group.GatewayID]bool{}
	for i, g := range c.Gateways {
		at := fmt.Sprintf("gateways.%d", i)
		switch badKey := backhaul.CheckKey(at+".key", g.Key, c.Listen); {
		case seen[g.ID]:
			return conf.Errorf(at+".id", "%d is listed twice", g.ID)
		case badKey != nil:
			return badKey
		case len(g.Groups) == 0:
			return conf.Errorf(at+".groups", "at least one is needed")
		}
		seen[g.ID] = true
	}
	return cmp.Or(c.Config.Validate(), conf.Under("code_points", c.CodePoints.Validate()))
}
