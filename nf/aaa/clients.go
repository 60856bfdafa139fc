package aaa

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/covey-epc/covey/group/egaka"
	"github.com/covey-epc/covey/internal/conf"
)

// client is a Client at run time.
type client struct {
	name   string
	secret []byte
}

// clients finds the client of an address.
type clients struct {
	byPrefix map[netip.Prefix]*client
	lengths  []int // of the prefixes, ascending
}

func newClients(list []Client) (clients, error) {
	table := clients{byPrefix: map[netip.Prefix]*client{}}
	for i, c := range list {
		if err := table.add(c); err != nil {
			return table, conf.Under(fmt.Sprintf("clients.%d", i), err)
		}
	}
	slices.Sort(table.lengths)
	table.lengths = slices.Compact(table.lengths)
	return table, nil
}

func (t *clients) add(c Client) error {
	switch {
	case c.Name == "" || len(c.Name) > egaka.MaxAccessPoint:
		return conf.Errorf("name", "must have 1 to %d bytes", egaka.MaxAccessPoint)
	case c.Secret == "":
		return conf.Errorf("secret", "one is needed, of %d or more random characters", minSecret)
	case len(c.From) == 0:
		return conf.Errorf("from", "list its addresses, as in [192.0.2.1/32]")
	}
	entry := &client{c.Name, []byte(c.Secret)}
	for i, prefix := range c.From {
		key, prefix := fmt.Sprintf("from.%d", i), prefix.Masked()
		if !prefix.IsValid() || prefix.Addr().Is4In6() {
			return conf.Errorf(key, "write a prefix such as 192.0.2.1/32 or 2001:db8::/64")
		}
		// One captured packet lets a secret be guessed offline, and it alone hides the MSK.
		if len(c.Secret) < minSecret && !prefix.Addr().IsLoopback() {
			return conf.Errorf("secret", "is too short for %v, which is off loopback: use %d or more random characters, as from `openssl rand -base64 24`", prefix, minSecret)
		}
		if other := t.byPrefix[prefix]; other != nil {
			return conf.Errorf(key, "%v already belongs to %q", prefix, other.name)
		}
		t.byPrefix[prefix], t.lengths = entry, append(t.lengths, prefix.Bits())
	}
	return nil
}

func (t clients) find(addr netip.Addr) *client {
	for _, bits := range slices.Backward(t.lengths) {
		if prefix, err := addr.Prefix(bits); err == nil && t.byPrefix[prefix] != nil {
			return t.byPrefix[prefix]
		}
	}
	return nil
}
