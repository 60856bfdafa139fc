package gateway

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/gtp/gtpu"
	"github.com/covey-epc/covey/internal/conf"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/session"
	"github.com/covey-epc/covey/upf"
)

// Config is the configuration of a gateway.
type Config struct {
	S11  netip.AddrPort `yaml:"s11"`
	GTPU netip.AddrPort `yaml:"gtpu"`
	// AdvertiseGTPU is the address that eNBs are given, if it is not that of GTPU.
	AdvertiseGTPU netip.Addr `yaml:"advertise_gtpu"`
	// PeerGTPUPort is where GTP-U is sent. Zero means the port that GTPU is bound to.
	PeerGTPUPort uint16 `yaml:"peer_gtpu_port"`
	// ENBNAT lists the eNBs that are behind NAT.
	ENBNAT []NAT `yaml:"enb_nat"`
	// MMEs holds the S11 addresses of the MMEs that are served.
	MMEs []netip.Prefix `yaml:"mmes"`
	// LocalUsers may run an MME on this host, besides our own user and root. Nil means the default list.
	LocalUsers []string `yaml:"-"`
	// Protected are the sockets of covey's other functions and of their peers, which no device may reach.
	Protected []netip.AddrPort `yaml:"-"`
	// TUN names the device that leads to the data network. Empty turns it off.
	TUN string `yaml:"tun"`
	// Outside, where TUN is empty, takes each packet for the outside, as the simulator's server does.
	Outside func(packet []byte) `yaml:"-"`
	// StateFile, unless empty, keeps sessions over a restart.
	StateFile string `yaml:"state_file"`
	// ReadDB has package nf give the gateway the static addresses and routes in the subscriber database.
	ReadDB bool `yaml:"read_db"`

	// The first address of a pool is the gateway's. A device gets a /64 of IPv6Pool.
	IPv4Pool netip.Prefix `yaml:"ipv4_pool"`
	IPv6Pool netip.Prefix `yaml:"ipv6_pool"`
	DNS      []netip.Addr `yaml:"dns"`
	MTU      int          `yaml:"mtu"`
	APNs     []APN        `yaml:"apns"`
	// AnyAPN serves an APN that is not listed, from the pools above.
	AnyAPN bool `yaml:"any_apn"`

	MaxSessions int    `yaml:"max_sessions"`
	Buffer      Buffer `yaml:"buffer"`

	// The timers of GTP-C: see gtp.Options.
	T3           time.Duration `yaml:"t3"`
	N3           int           `yaml:"n3"`
	EchoInterval time.Duration `yaml:"echo_interval"`

	Machine host.Machine `yaml:"-"`
}

// APN is one data network. With no pool or no DNS of its own it has those of Config.
type APN struct {
	Name     eps.APN      `yaml:"name"`
	IPv4Pool netip.Prefix `yaml:"ipv4_pool"`
	IPv6Pool netip.Prefix `yaml:"ipv6_pool"`
	DNS      []netip.Addr `yaml:"dns"`
	// NonIPServer is the application server of Non-IP connections, over UDP.
	NonIPServer netip.AddrPort `yaml:"non_ip_server"`
	// Bearers are the dedicated bearers that each IP connection gets, or may ask for.
	Bearers []Rule `yaml:"bearers"`

	// A device reaches the outside, the gateway's address in its pool, DNS and
	// NonIPServer, and what these add. It never reaches covey's own sockets.
	Servers []Destination `yaml:"servers"`
	// ReachHost adds every address of the gateway's host.
	ReachHost bool `yaml:"reach_host"`
	// ReachDevices adds the devices of these APNs, or with "*" of all.
	ReachDevices []eps.APN `yaml:"reach_devices"`
}

// NAT says that the eNBs which give a GTP-U address in Inner send from Outer. With a
// port, Outer is where they are reached. Without, that is learnt from their uplink.
type NAT struct {
	Inner netip.Prefix `yaml:"inner"`
	Outer Destination  `yaml:"outer"`
}

func (n NAT) validate() error {
	outer := n.Outer.Network
	return require(
		requirement{!unusable(n.Inner), "inner", "needs the address or network that the eNBs give, as in 192.168.1.0/24"},
		requirement{!unusable(outer) && concrete(outer.Addr()) && outer.Bits() >= 8, "outer", "needs the address that they send from, or a network no wider than /8, as in 203.0.113.7"},
		requirement{n.Outer.Port == 0 || n.Inner.IsSingleIP(), "inner", "must be one address, since outer has a port"},
	)
}

// Buffer bounds the downlink data that is held for idle devices.
type Buffer struct {
	// Packets and Time are for each device, unless the MME asks for others.
	Packets int           `yaml:"packets"`
	Time    time.Duration `yaml:"time"`
	// Bytes is for all devices together.
	Bytes int `yaml:"bytes"`
}

// DefaultConfig returns the addresses and pools that Open5GS has by default.
func DefaultConfig() Config {
	return Config{
		S11:      netip.AddrPortFrom(netip.MustParseAddr("127.0.0.3"), gtp.Port),
		GTPU:     netip.AddrPortFrom(netip.MustParseAddr("127.0.0.6"), gtpu.Port),
		MMEs:     []netip.Prefix{netip.MustParsePrefix("127.0.0.2/32")},
		TUN:      "covey0",
		IPv4Pool: netip.MustParsePrefix("10.45.0.0/16"),
		IPv6Pool: netip.MustParsePrefix("2001:db8:cafe::/48"),
		DNS: []netip.Addr{
			netip.MustParseAddr("8.8.8.8"), netip.MustParseAddr("8.8.4.4"),
			netip.MustParseAddr("2001:4860:4860::8888"), netip.MustParseAddr("2001:4860:4860::8844"),
		},
		MTU:          1400,
		APNs:         []APN{{Name: "internet"}},
		AnyAPN:       true,
		ReadDB:       true,
		MaxSessions:  maxSessions,
		Buffer:       Buffer{Packets: 32, Time: time.Minute, Bytes: 64 << 20},
		T3:           3 * time.Second,
		N3:           3,
		EchoInterval: time.Minute,
	}
}

const maxSessions = 1 << 24

func concrete(a netip.Addr) bool { return a.IsValid() && !a.IsUnspecified() && !a.Is4In6() }

func unusable(p netip.Prefix) bool { return !p.IsValid() || p.Addr().Is4In6() }

// A requirement is a condition on a key, and what to say if it does not hold.
type requirement struct {
	met       bool
	key, text string
}

func require(all ...requirement) error {
	for _, r := range all {
		if !r.met {
			return conf.Errorf(r.key, "%s", r.text)
		}
	}
	return nil
}

// Validate reports the first key that is wrong.
func (c Config) Validate() error {
	const positive = "must be more than zero"
	err := require(
		requirement{concrete(c.S11.Addr()), "s11", "needs an address that the MME can reach, and a port, as in 127.0.0.3:2123"},
		requirement{c.GTPU.IsValid(), "gtpu", "needs an address and a port, as in 127.0.0.6:2152"},
		requirement{concrete(c.userAddr()), "advertise_gtpu", "needs an address that eNBs can reach, unless gtpu has one"},
		requirement{len(c.MMEs) > 0, "mmes", "needs the S11 address of an MME, as in [127.0.0.2/32]"},
		requirement{!slices.ContainsFunc(c.MMEs, unusable), "mmes", "takes networks, as in [127.0.0.2/32, 192.0.2.0/24]"},
		requirement{len(c.TUN) < 16, "tun", "a device's name has at most 15 characters"},
		requirement{c.MTU >= 1280 && c.MTU <= 9000, "mtu", "must be from 1280 to 9000"},
		requirement{c.AnyAPN || len(c.APNs) > 0, "apns", "needs an APN when any_apn is false"},
		requirement{!c.AnyAPN || c.IPv4Pool.IsValid() || c.IPv6Pool.IsValid(), "ipv4_pool", "any_apn needs ipv4_pool or ipv6_pool"},
		requirement{c.MaxSessions > 0 && c.MaxSessions <= maxSessions, "max_sessions", fmt.Sprint("must be from 1 to ", maxSessions)},
		requirement{c.Buffer.Packets > 0, "buffer.packets", positive},
		requirement{c.Buffer.Time > 0, "buffer.time", positive},
		requirement{c.Buffer.Bytes > 0, "buffer.bytes", positive},
		requirement{c.T3 > 0, "t3", positive},
		requirement{c.N3 > 0, "n3", positive},
		requirement{c.EchoInterval > 0, "echo_interval", positive},
	)
	for i, n := range c.ENBNAT {
		err = cmp.Or(err, conf.Under(fmt.Sprint("enb_nat.", i), n.validate()))
	}
	var pools []netip.Prefix
	if err == nil {
		err = c.inherit(APN{}).validateAddresses(&pools)
	}
	for i := 0; i < len(c.APNs) && err == nil; i++ {
		a := c.inherit(c.APNs[i])
		err = conf.Under(fmt.Sprint("apns.", i), cmp.Or(a.validate(c.APNs[:i], &pools), c.validateReach(a)))
	}
	return err
}

func (c Config) validateReach(a APN) error {
	for i, server := range a.Servers {
		if !upf.Destination(server).Valid() {
			return conf.Errorf(fmt.Sprint("servers.", i), "must be a unicast address or network, and not on loopback")
		}
	}
	for i, name := range a.ReachDevices {
		served := c.AnyAPN || name == eps.WildcardAPN || slices.ContainsFunc(c.APNs, func(b APN) bool { return b.Name.Equal(name) })
		err := name.Validate()
		if err == nil && !served {
			err = fmt.Errorf("%q is not in apns", name)
		}
		if err != nil {
			return conf.Under(fmt.Sprint("reach_devices.", i), err)
		}
	}
	return nil
}

func (c Config) userAddr() netip.Addr {
	if c.AdvertiseGTPU.IsValid() {
		return c.AdvertiseGTPU
	}
	return c.GTPU.Addr()
}

func (c Config) inherit(a APN) APN {
	if !a.IPv4Pool.IsValid() && !a.IPv6Pool.IsValid() {
		a.IPv4Pool, a.IPv6Pool = c.IPv4Pool, c.IPv6Pool
	}
	if len(a.DNS) == 0 {
		a.DNS = c.DNS
	}
	return a
}

func (a APN) validate(earlier []APN, pools *[]netip.Prefix) error {
	if err := a.Name.Validate(); err != nil {
		return conf.Under("name", err)
	}
	for i, rule := range a.Bearers {
		if err := rule.Validate(); err != nil {
			return conf.Under(fmt.Sprint("bearers.", i), err)
		}
	}
	if err := a.validateAddresses(pools); err != nil {
		return err
	}
	server := a.NonIPServer.Addr()
	unasked := slices.DeleteFunc(slices.Clone(a.Bearers), func(r Rule) bool { return r.OnRequest })
	return require(
		requirement{a.Name != eps.WildcardAPN, "name", "set any_apn to serve every APN"},
		requirement{!slices.ContainsFunc(earlier, func(b APN) bool { return b.Name.Equal(a.Name) }), "name", "is listed twice"},
		requirement{a.IPv4Pool.IsValid() || a.IPv6Pool.IsValid(), "ipv4_pool", "the APN needs ipv4_pool or ipv6_pool"},
		requirement{!server.IsValid() || concrete(server) && a.NonIPServer.Port() != 0, "non_ip_server", "needs an address and a port"},
		requirement{(!server.Is4() || a.IPv4Pool.IsValid()) && (!server.Is6() || a.IPv6Pool.IsValid()), "non_ip_server", "needs a pool of the same IP version"},
		requirement{len(unasked) < session.MaxBearers, "bearers", fmt.Sprint("a device has room for ", session.MaxBearers-1)},
	)
}

// validateAddresses adds the APN's pools to those seen. APNs may share a whole pool.
func (a APN) validateAddresses(seen *[]netip.Prefix) error {
	*seen = append(*seen, a.IPv4Pool, a.IPv6Pool)
	apart := func(p netip.Prefix) bool {
		return !slices.ContainsFunc(*seen, func(q netip.Prefix) bool { return p != q && p.Overlaps(q) })
	}
	shaped := func(p netip.Prefix, size, longest int) bool {
		return !p.IsValid() || p.Addr().BitLen() == size && concrete(p.Addr()) && p == p.Masked() && p.Bits() >= 8 && p.Bits() <= longest
	}
	return require(
		requirement{shaped(a.IPv4Pool, 32, 30), "ipv4_pool", "must be an IPv4 network from /8 to /30, as in 10.45.0.0/16"},
		requirement{shaped(a.IPv6Pool, 128, 63), "ipv6_pool", "must be an IPv6 network from /8 to /63, as in 2001:db8:cafe::/48"},
		requirement{apart(a.IPv4Pool), "ipv4_pool", "overlaps another pool"},
		requirement{apart(a.IPv6Pool), "ipv6_pool", "overlaps another pool"},
		requirement{len(a.DNS) <= session.MaxDNS && !slices.Contains(a.DNS, netip.Addr{}), "dns", fmt.Sprint("takes up to ", session.MaxDNS, " addresses")},
	)
}
