package diameter

import "github.com/covey-epc/covey/internal/health"

// Report adds the peers to r.
func (s Stats) Report(r *health.Report) {
	for _, p := range s.Peers {
		r.Peers = append(r.Peers, health.Peer{Protocol: "diameter", Name: string(p.Identity), Address: p.Remote, Up: p.Up})
	}
}
