package aaa

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/hssclient"
	"github.com/covey-epc/covey/internal/conf"
	"github.com/covey-epc/covey/internal/host"
)

// Port is the standard port of RADIUS authentication.
const Port = 1812

// Method is a way to log in.
type Method string

// The methods.
const (
	EGAKA    Method = "eg-aka"
	AKAPrime Method = "eap-aka-prime"
	AKA      Method = "eap-aka"
)

var allMethods = []Method{EGAKA, AKAPrime, AKA}

// Secret is a shared secret. It prints as [redacted].
type Secret string

// Format prints [redacted].
func (Secret) Format(f fmt.State, verb rune) { aka.K{}.Format(f, verb) }

// MarshalText returns [redacted].
func (Secret) MarshalText() ([]byte, error) { return aka.K{}.MarshalText() }

// Config is the configuration of an AAA server.
type Config struct {
	// Listen is the address of RADIUS. On a host with several, name the one that
	// the clients send to, so that the replies come from it.
	Listen netip.AddrPort `yaml:"listen"`
	// Clients are the only ones that are answered. There is none by default.
	Clients []Client `yaml:"clients"`
	// Methods are those that are allowed, in any order.
	Methods []Method `yaml:"methods"`
	// Realms are those of the identities that are served. A stock station may also give none.
	Realms eap.Realms `yaml:"realms"`
	// AccessNetwork is the name that EAP-AKA' binds its keys to (TS 24.302 8.1.1).
	AccessNetwork string `yaml:"access_network"`
	// StateFile keeps a secret for the pseudonyms, so that they outlast a restart.
	StateFile string `yaml:"state_file"`
	// PseudonymSecret takes the place of that one, so that they work on every server that has it.
	PseudonymSecret  Secret           `yaml:"pseudonym_secret"`
	Reauthentication Reauthentication `yaml:"reauthentication"`
	// SessionTimeout is when the access point authenticates a station again, and so
	// how long a session can outlast a bar. Zero means the default.
	SessionTimeout time.Duration `yaml:"session_timeout"`
	// Timeout is how long a log-in waits for the station's next message, and how
	// long a reply is kept for retransmissions.
	Timeout    time.Duration    `yaml:"timeout"`
	Limits     Limits           `yaml:"limits"`
	CodePoints group.CodePoints `yaml:"code_points"`
	HSS        HSS              `yaml:"hss"`

	Machine host.Machine `yaml:"-"`
}

// Client is an access point, a controller or a proxy.
type Client struct {
	// Name stands for it in the log, and is the name that EG-AKA binds its keys to.
	Name string `yaml:"name"`
	// From holds its addresses. Among the clients, the longest prefix wins.
	From   []netip.Prefix `yaml:"from"`
	Secret Secret         `yaml:"secret"`
}

// LoopbackClient returns a client for every program on this host.
func LoopbackClient(secret Secret) Client {
	return Client{"loopback", []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")}, secret}
}

// Reauthentication bounds the log-ins of EAP-AKA and EAP-AKA' that need no vector.
type Reauthentication struct {
	// Count is how many may follow a full authentication. Zero turns them off.
	Count uint16 `yaml:"count"`
	// Lifetime is for how long after it.
	Lifetime time.Duration `yaml:"lifetime"`
}

// Limits bound the server's memory.
type Limits struct {
	// Logins that are half finished. One address may hold no more of them than
	// are still free. Past that, stalled ones go, or else its new ones are dropped.
	Logins int `yaml:"logins"`
	// Replies kept for retransmissions. Past this the oldest go.
	Replies int `yaml:"replies"`
	// Contexts is for how many subscribers the keys of fast re-authentication are kept.
	Contexts int `yaml:"contexts"`
	// Grants is how many members of groups are known at once.
	Grants int `yaml:"grants"`
}

// HSS is the Diameter link. Its fields mean what they do for an MME.
type HSS struct {
	diameter.Config `yaml:",inline"`
	HomeRealm       diameter.Identity `yaml:"home_realm"`
	Routes          []hssclient.Route `yaml:"routes"`
}

func (h HSS) client() hssclient.Config {
	return hssclient.Config{Config: h.Config, HomeRealm: h.HomeRealm, Routes: h.Routes}
}

// DefaultConfig listens on 127.0.0.1:1812, allows every method, and dials the
// default HSS as aaa.localdomain. It is not valid until it has a client.
func DefaultConfig() Config {
	link := hssclient.DefaultConfig().Config
	link.Identity = "aaa.localdomain"
	return Config{
		Listen:           netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), Port),
		Methods:          slices.Clone(allMethods),
		Realms:           eap.Realms{eap.HomeRealms, eap.Realm(eps.MustPLMN("001/01")), eap.Realm(eps.MustPLMN("999/70"))},
		AccessNetwork:    "WLAN",
		SessionTimeout:   defaultSessionTimeout,
		Reauthentication: Reauthentication{Count: 16, Lifetime: time.Hour},
		Timeout:          30 * time.Second,
		Limits:           Limits{Logins: 1 << 16, Replies: 1 << 16, Contexts: 1 << 18, Grants: 1 << 18},
		CodePoints:       group.DefaultCodePoints(),
		HSS:              HSS{Config: link},
	}
}

const (
	maxAccessNetwork      = 253
	minSecret             = 16 // RFC 2865 3
	defaultSessionTimeout = time.Hour
	maxSessionTimeout     = 365 * 24 * time.Hour
)

// ErrNoClients is the error of a Config that lacks nothing else.
var ErrNoClients = errors.New("there is no default secret: list the access points in a file given by -c, or give --secret for those on loopback")

// Validate reports the first bad value, by its key.
func (c Config) Validate() error {
	switch {
	case !c.Listen.IsValid():
		return conf.Errorf("listen", "an address and a port are needed, as in 127.0.0.1:1812")
	case len(c.Methods) == 0:
		return conf.Errorf("methods", "at least one of %v is needed", allMethods)
	case c.AccessNetwork == "" || len(c.AccessNetwork) > maxAccessNetwork:
		return conf.Errorf("access_network", "must have 1 to %d bytes, as WLAN does", maxAccessNetwork)
	case c.PseudonymSecret != "" && len(c.PseudonymSecret) < minSecret:
		return conf.Errorf("pseudonym_secret", "must have at least %d random characters", minSecret)
	case c.PseudonymSecret != "" && slices.ContainsFunc(c.Clients, func(o Client) bool { return o.Secret == c.PseudonymSecret }):
		return conf.Errorf("pseudonym_secret", "is also the secret of a client, which could then unmask every pseudonym")
	case c.Reauthentication.Count > 0 && c.Reauthentication.Lifetime <= 0:
		return conf.Errorf("reauthentication.lifetime", "must be positive; to turn it off, set count to 0")
	case c.SessionTimeout != 0 && (c.SessionTimeout < time.Second || c.SessionTimeout > maxSessionTimeout):
		return conf.Errorf("session_timeout", "%v is not between a second and a year", c.SessionTimeout)
	case c.Timeout < time.Second:
		return conf.Errorf("timeout", "%v is less than a second", c.Timeout)
	}
	for i, m := range c.Methods {
		if !slices.Contains(allMethods, m) {
			return conf.Errorf(fmt.Sprintf("methods.%d", i), "%q is not one of %v", m, allMethods)
		}
	}
	_, err := newClients(c.Clients)
	err = cmp.Or(err, validateRealms(c.Realms), conf.Under("limits", c.Limits.validate()),
		conf.Under("code_points", c.CodePoints.Validate()), conf.Under("hss", c.HSS.client().Validate()))
	if err == nil && len(c.Clients) == 0 {
		return conf.Under("clients", ErrNoClients)
	}
	return err
}

func validateRealms(realms eap.Realms) error {
	if len(realms) == 0 {
		return conf.Errorf("realms", "at least one is needed, or %q for those of each station's own network", eap.HomeRealms)
	}
	for i, realm := range realms {
		if diameter.Identity(realm).Validate() != nil {
			return conf.Errorf(fmt.Sprintf("realms.%d", i), "%q is neither a domain name nor %q", realm, eap.HomeRealms)
		}
	}
	return nil
}

func (l Limits) validate() error {
	return cmp.Or(atLeast("logins", l.Logins, 2), atLeast("replies", l.Replies, 1),
		atLeast("contexts", l.Contexts, 1), atLeast("grants", l.Grants, 2*group.PageSize))
}

func atLeast(key string, value, least int) error {
	if value < least {
		return conf.Errorf(key, "must be at least %d", least)
	}
	return nil
}
