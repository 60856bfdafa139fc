package gateway

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/conf"
	"github.com/covey-epc/covey/upf/tft"
)

// Rule describes a dedicated bearer. With no ARP it has that of the default bearer.
type Rule struct {
	QCI     eps.QCI      `yaml:"qci"`
	ARP     eps.ARP      `yaml:"arp"`
	MBR     eps.BitRates `yaml:"mbr"`
	GBR     eps.BitRates `yaml:"gbr"`
	Filters []Filter     `yaml:"filters"`
	// OnRequest, in an APN, makes no bearer until a device asks for one within the rule.
	OnRequest bool `yaml:"on_request"`
}

// Filter selects the packets, in both directions, that meet each condition it has.
type Filter struct {
	Remote      netip.Prefix `yaml:"remote"`
	Protocol    uint8        `yaml:"protocol"`
	LocalPorts  Ports        `yaml:"local_ports"` // the device's
	RemotePorts Ports        `yaml:"remote_ports"`
}

// Ports is the first and the last port of a range. The zero value is any port.
type Ports [2]uint16

// MarshalText implements encoding.TextMarshaler.
func (p Ports) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "%d-%d", p[0], p[1]), nil }

// UnmarshalText reads "5683" or "5000-5010".
func (p *Ports) UnmarshalText(b []byte) error {
	first, last, isRange := strings.Cut(string(b), "-")
	if !isRange {
		last = first
	}
	for i, text := range [...]string{first, last} {
		port, err := strconv.ParseUint(text, 10, 16)
		if err != nil {
			return fmt.Errorf("%q is not a port or a range: write 5683 or 5000-5010", b)
		}
		p[i] = uint16(port)
	}
	return nil
}

// Validate reports the first key that is wrong.
func (r Rule) Validate() error {
	const backwards = "the lower port comes first"
	for i, f := range r.Filters {
		if err := require(
			requirement{f != Filter{}, "remote", "a filter needs remote, protocol, local_ports or remote_ports"},
			requirement{f.LocalPorts[0] <= f.LocalPorts[1], "local_ports", backwards},
			requirement{f.RemotePorts[0] <= f.RemotePorts[1], "remote_ports", backwards},
		); err != nil {
			return conf.Under(fmt.Sprint("filters.", i), err)
		}
	}
	return require(
		requirement{r.QCI != 0, "qci", "is missing"},
		requirement{r.ARP == eps.ARP{} || r.ARP.Priority >= 1 && r.ARP.Priority <= 15, "arp.priority", "must be from 1 to 15"},
		requirement{r.GBR.Uplink <= r.MBR.Uplink && r.GBR.Downlink <= r.MBR.Downlink, "gbr", "must not exceed mbr"},
		requirement{len(r.Filters) > 0 && tft.Fit(r.filters()), "filters", fmt.Sprintf("needs 1 to %d filters that fit in %d octets", tft.MaxFilters, tft.MaxSize)},
	)
}

func (r Rule) qos() eps.QoS { return eps.QoS{QCI: r.QCI, ARP: r.ARP, MBR: r.MBR, GBR: r.GBR} }

func (r Rule) filters() []tft.Filter {
	filters := make([]tft.Filter, len(r.Filters))
	for i, f := range r.Filters {
		filters[i] = tft.Filter{ID: uint8(i), Direction: tft.Both, Components: tft.Components(f.Remote, f.Protocol, f.LocalPorts, f.RemotePorts)}
	}
	return filters
}
