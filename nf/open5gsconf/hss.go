package open5gsconf

import (
	"slices"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/hss"
)

func (r *reader) hss(n node) *hss.Config {
	c := hss.DefaultConfig()
	r.Places["hss"] = n.Place
	r.metrics("hss", n)
	r.get(n, "use_mongodb_change_stream") // covey always follows changes

	d := r.diameter("hss", r.get(n, "freeDiameter"))
	c.Identity, c.Realm, c.Listen, c.TLS, c.Watchdog = d.Identity, d.Realm, d.Listen, d.TLS, d.Watchdog
	local := !slices.ContainsFunc(c.Listen, func(e diameter.Endpoint) bool { return !e.Address.Addr().IsLoopback() })
	c.Peers = nil
	for _, p := range d.Peers {
		// Open5GS lets a listed peer ask for anyone. It knows nothing of groups,
		// so only a peer on this machine gets those unasked.
		peer := hss.Peer{PeerConfig: p, Networks: []string{hss.Any}, Hosts: []diameter.Identity{hss.Any}}
		if local {
			peer.Groups = []string{hss.Any}
		}
		c.Peers = append(c.Peers, peer)
	}
	return &c
}
