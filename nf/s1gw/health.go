package s1gw

import "github.com/covey-epc/covey/internal/health"

// Report adds the gateway's metrics to r, and says if it lacks its MME.
func (s *Server) Report(r *health.Report) {
	v := s.Stats()
	r.Require(v.Connected, "no MME is connected")
	r.Add("open_routes", "Rounds and requests whose answers an S1 gateway can deliver.", float64(v.Routes))
	r.AddBy("s1gw_events_total", "What an S1 gateway has done.", "event", map[string]float64{
		"block": float64(v.Blocks), "message": float64(v.Messages), "dropped": float64(v.Dropped), "repeat": float64(v.Repeats), "downlink": float64(v.Downlinks),
	})
}
