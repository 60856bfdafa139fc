package aaa

import (
	"github.com/covey-epc/covey/hssclient"
	"github.com/covey-epc/covey/internal/health"
)

// Report adds the server's peers and metrics to r.
func (s *Server) Report(r *health.Report) {
	v := s.Stats()
	hssclient.ReportPeers(r, v.HSS)
	r.Add("open_logins", "Wi-Fi log-ins that are half finished.", float64(v.Logins))
	r.Add("reauthentication_contexts", "Subscribers that can log in again without the HSS.", float64(v.Contexts))
	r.AddGrants(v.Grants)
	r.Add("radius_retransmissions_total", "RADIUS requests that were seen before.", float64(v.Retransmissions))
}
