package gateway

import (
	"sync/atomic"
	"time"

	"github.com/covey-epc/covey/internal/health"
)

// stallTime is how long a commit may take. By then an MME has given up its request.
const stallTime = 10 * time.Second

// A sentence is a part of the gateway's health, which is read without its lock.
type sentence struct{ text atomic.Pointer[string] }

// set reports whether the text is new. The empty one says nothing.
func (s *sentence) set(text string) (changed bool) {
	old := s.text.Swap(&text)
	return old == nil && text != "" || old != nil && *old != text
}

func (s *sentence) appendTo(all []string) []string {
	if text := s.text.Load(); text != nil && *text != "" {
		return append(all, *text)
	}
	return all
}

type remarks struct {
	diskProblem, tunProblem, tunNote sentence
	commitBegan                      atomic.Pointer[time.Time] // nil between commits
}

// Problems returns the reasons why devices cannot be served now. It never blocks.
func (g *Server) Problems() []string {
	problems := g.tunProblem.appendTo(g.diskProblem.appendTo(nil))
	if began := g.commitBegan.Load(); began != nil && time.Since(*began) > stallTime {
		problems = append(problems, "a write to the state file does not return")
	}
	return problems
}

// Notes returns what limits a gateway that still serves. It never blocks.
func (g *Server) Notes() []string { return g.tunNote.appendTo(nil) }

// Report adds the gateway's peers and metrics to r.
func (g *Server) Report(r *health.Report) {
	v := g.Stats()
	for _, m := range v.MMEs {
		r.Peers = append(r.Peers, health.Peer{Protocol: "gtp", Name: "MME", Address: m.Addr, Up: m.Up})
	}
	r.AddSessions(v.Sessions)
	r.Add("bearers", "Default and dedicated bearers.", float64(v.Bearers))
	r.AddBy("addresses", "IPv4 addresses and IPv6 prefixes in use.", "family", map[string]float64{"ipv4": float64(v.IPv4Addresses), "ipv6": float64(v.IPv6Prefixes)})
	r.Add("buffered_bytes", "Downlink data that is held for idle devices.", float64(v.BufferedBytes))
	r.AddBy("user_packets_total", "Packets of the user plane.", "fate", map[string]float64{
		"uplink": float64(v.Uplink), "downlink": float64(v.Downlink), "dropped": float64(v.Dropped),
	})
}
