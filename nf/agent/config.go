package agent

import (
	"cmp"
	"fmt"
	"net/netip"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/hssclient"
	"github.com/covey-epc/covey/internal/conf"
)

// Config has a Diameter node for each side of the agent.
type Config struct {
	// MME is the side that MMEs see, and take for their HSS.
	MME diameter.Config `yaml:"mme"`
	// HSS is the long link, with the settings of prefetch and batching.
	HSS hssclient.Config `yaml:"hss"`
}

// DefaultConfig takes the name and the address of Open5GS's HSS, so that its MME
// needs no change. As agent.localdomain it dials an HSS that has moved to 127.0.1.8.
func DefaultConfig() Config {
	hss := hssclient.DefaultConfig()
	mme, usual := hss.Identity, hss.Peers[0]
	hss.Identity = "agent.localdomain"
	hss.Peers[0].Address = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 1, 8}), diameter.Port)
	return Config{
		MME: diameter.Config{
			Identity: usual.Identity, Realm: hss.Realm,
			Listen: []diameter.Endpoint{{Address: usual.Address}},
			Peers:  []diameter.PeerConfig{{Identity: mme}},
		},
		HSS: hss,
	}
}

// Validate reports the first bad value, by its key.
func (c Config) Validate() error {
	if len(c.MME.Peers) == 0 {
		return conf.Errorf("mme.peers", "at least one MME is needed")
	}
	for i, p := range c.HSS.Peers {
		for _, own := range c.MME.Listen {
			if p.Address.IsValid() && p.Address == own.Address {
				return conf.Errorf(fmt.Sprintf("hss.peers.%d.address", i), "%v is the agent's own address", p.Address)
			}
		}
	}
	return cmp.Or(conf.Under("mme", c.MME.Validate()), conf.Under("hss", c.HSS.Validate()))
}
