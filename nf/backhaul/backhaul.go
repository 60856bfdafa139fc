// Package backhaul has what both ends of the sealed link share: an MTC gateway and its S1 gateway.
package backhaul

import (
	"net/netip"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/conf"
)

// ReadSize is above the longest datagram, sealed or not, so one that is cut short there does not parse.
const ReadSize = 2048

// exampleKey is the one in configs/, which everyone knows.
var exampleKey = group.TransportKey([]byte("example key, not for a live net!"))

// CheckKey refuses a key that does not protect a link whose S1 gateway is at addr. name is that of the setting.
func CheckKey(name string, key group.TransportKey, addr netip.AddrPort) error {
	switch {
	case key.IsZero():
		return conf.Errorf(name, "needs 64 hexadecimal digits, as from `openssl rand -hex 32`")
	case key.Equal(exampleKey) && !addr.Addr().IsLoopback():
		return conf.Errorf(name, "the example key is public, and %v is not on loopback: give both gateways a key from `openssl rand -hex 32`", addr)
	}
	return nil
}

// Probe asks an S1 gateway whether it has an MME. The answer is STATUS: done, or busy.
func Probe(rid group.RID) group.Message {
	return group.NewMessage(group.Common, rid, group.Raw{Kind: group.TypeBeacon})
}

// IsProbe reports whether m is a Probe.
func IsProbe(m group.Message) bool {
	return m.Scheme == group.Common && m.Type == group.TypeBeacon && len(m.Blocks) == 1 && m.Blocks[0].RID != group.RID{}
}
