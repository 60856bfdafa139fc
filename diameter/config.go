package diameter

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/covey-epc/covey/internal/conf"
	"github.com/covey-epc/covey/internal/host"
)

// Port is the standard port for TCP and SCTP.
const Port = 3868

// Transport is what a link runs over.
type Transport string

// The transports.
const (
	// Auto listens on TCP, and on SCTP too where the kernel has it. It dials
	// SCTP where the kernel has it, and TCP as soon as that fails.
	Auto Transport = ""
	TCP  Transport = "tcp"
	// SCTP runs in user space, inside UDP, where the kernel lacks it.
	SCTP Transport = "sctp"
	// TLS is TLS over TCP from the first byte (RFC 6733 2.1).
	TLS Transport = "tls"
)

// AnyRealm in PeerConfig.Realms makes that peer a default route.
const AnyRealm Identity = "*"

// Config is the configuration of a Node. A zero time or limit means its default.
type Config struct {
	Identity Identity     `yaml:"identity"`
	Realm    Identity     `yaml:"realm"`
	Listen   []Endpoint   `yaml:"listen"`
	Peers    []PeerConfig `yaml:"peers"`
	// Source, where valid, is the local address to dial from.
	Source netip.Addr `yaml:"source"`
	TLS    TLSConfig  `yaml:"tls"`
	// Timeout is how long a request waits for its answer: by default 5 s.
	Timeout time.Duration `yaml:"timeout"`
	// Watchdog is Tw of RFC 3539: by default 30 s.
	Watchdog time.Duration `yaml:"watchdog"`
	// Reconnect is the longest pause between attempts to dial: by default 2 s.
	Reconnect time.Duration `yaml:"reconnect"`
	// MaxPending bounds the unanswered requests of a link, in each direction: by default 16,384.
	MaxPending int        `yaml:"max_pending"`
	Extensions Extensions `yaml:"extensions"`
	// LocalUsers are the users, by name or number, whose processes on this machine
	// may be peers without TLS, besides our own user and root. Nil means open5gs.
	LocalUsers []string `yaml:"-"`

	Machine host.Machine `yaml:"-"`
}

// Endpoint is an address to listen on.
type Endpoint struct {
	Address   netip.AddrPort `yaml:"address"`
	Transport Transport      `yaml:"transport"`
}

// PeerConfig admits a peer, which is recognised by its Origin-Host.
type PeerConfig struct {
	Identity Identity `yaml:"identity"`
	// Address, where valid, is dialled. The peer may dial in either way.
	Address netip.AddrPort `yaml:"address"`
	// Transport is what to dial. With TLS, the peer must use it to dial in too.
	Transport Transport `yaml:"transport"`
	// From, if not empty, holds the only addresses that its links may have.
	From []netip.Prefix `yaml:"from"`
	// Realms are those that the peer serves or relays for. Without any, it
	// serves the realm that it announces.
	Realms []Identity `yaml:"realms"`
	// Priority orders the peers of a realm, lowest first. Equals share the load.
	Priority int `yaml:"priority"`
}

// TLSConfig names PEM files. Both ends show a certificate, which must be signed
// by CA and name the identity of its holder.
type TLSConfig struct {
	Certificate string `yaml:"certificate"`
	Key         string `yaml:"key"`
	CA          string `yaml:"ca"`
}

func (c Config) withDefaults() Config {
	c.Timeout = cmp.Or(c.Timeout, 5*time.Second)
	c.Watchdog = cmp.Or(c.Watchdog, 30*time.Second)
	c.Reconnect = cmp.Or(c.Reconnect, 2*time.Second)
	c.MaxPending = cmp.Or(c.MaxPending, 16384)
	return c
}

// Validate reports the first bad value, by its key.
func (c Config) Validate() error {
	err := cmp.Or(
		conf.Under("identity", c.Identity.Validate()),
		conf.Under("realm", c.Realm.Validate()),
		notNegative("timeout", c.Timeout),
		notNegative("watchdog", c.Watchdog),
		notNegative("reconnect", c.Reconnect),
		notNegative("max_pending", c.MaxPending),
	)
	if code := c.Extensions.Command; err == nil && code != 0 && (code < 1024 || code >= 1<<24) {
		return conf.Errorf("extensions.command", "%d is not between 1024 and 16777215", code)
	}
	for i, e := range c.Listen {
		if key := fmt.Sprintf("listen.%d", i); e.Address.IsValid() {
			err = cmp.Or(err, conf.Under(key, c.validateTransport(e.Transport)))
		} else {
			err = cmp.Or(err, conf.Errorf(key+".address", "an address and a port are needed, as in 127.0.0.8:3868"))
		}
	}
	for i := range c.Peers {
		err = cmp.Or(err, conf.Under(fmt.Sprintf("peers.%d", i), c.validatePeer(i)))
	}
	return err
}

func notNegative[T int | time.Duration](key string, v T) error {
	if v < 0 {
		return conf.Errorf(key, "%v is negative", v)
	}
	return nil
}

func (c Config) validatePeer(i int) error {
	p := c.Peers[i]
	if p.Identity.Equal(c.Identity) || slices.ContainsFunc(c.Peers[:i], func(q PeerConfig) bool { return q.Identity.Equal(p.Identity) }) {
		return conf.Errorf("identity", "%q is already this node or another peer", p.Identity)
	}
	if p.Address.IsValid() && p.Address.Port() == 0 {
		return conf.Errorf("address", "port 0 cannot be dialled")
	}
	for j, realm := range p.Realms {
		if err := realm.Validate(); err != nil && realm != AnyRealm {
			return conf.Under(fmt.Sprintf("realms.%d", j), err)
		}
	}
	return cmp.Or(conf.Under("identity", p.Identity.Validate()), c.validateTransport(p.Transport))
}

func (c Config) validateTransport(t Transport) error {
	switch {
	case !slices.Contains([]Transport{Auto, TCP, SCTP, TLS}, t):
		return conf.Errorf("transport", "%q is not a transport: write tcp, sctp or tls, or leave it out", t)
	case t == TLS && (c.TLS.Certificate == "" || c.TLS.Key == "" || c.TLS.CA == ""):
		return conf.Errorf("transport", "tls needs tls.certificate, tls.key and tls.ca")
	}
	return nil
}

// Validate reports why the identity may not be configured.
func (a Identity) Validate() error {
	if a == "" || len(a) > maxString || strings.ContainsFunc(string(a), func(r rune) bool { return r <= ' ' || r > '~' || r == ';' || r == '*' }) {
		return fmt.Errorf("%q is not a domain name", a)
	}
	return nil
}

// load returns nil if no files are named.
func (t TLSConfig) load() (*tls.Config, error) {
	if t == (TLSConfig{}) {
		return nil, nil
	}
	certificate, err := tls.LoadX509KeyPair(t.Certificate, t.Key)
	if err != nil {
		return nil, conf.Under("tls.certificate", err)
	}
	pem, err := os.ReadFile(t.CA)
	if err != nil {
		return nil, conf.Under("tls.ca", err)
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(pem) {
		return nil, conf.Errorf("tls.ca", "%s holds no certificate", t.CA)
	}
	return &tls.Config{
		Certificates: []tls.Certificate{certificate},
		RootCAs:      roots,
		ClientCAs:    roots,
		ClientAuth:   tls.RequireAndVerifyClientCert,
		MinVersion:   tls.VersionTLS12,
	}, nil
}
