package mtcgw

import (
	"fmt"

	"github.com/covey-epc/covey/internal/health"
)

// Problems says why no member can be served now. The gateway keeps trying by itself.
func (s *Server) Problems() []string {
	if problem := s.uplink.problem(); problem != "" {
		return []string{problem}
	}
	if s.refused.Load() {
		return []string{fmt.Sprintf("the network refuses group %v: a tier above does not list this gateway for it, or no HSS has it", s.cfg.Group)}
	}
	return nil
}

// Report adds the gateway's metrics to r.
func (s *Server) Report(r *health.Report) {
	v := s.Stats()
	r.Add("group_epoch", "The epoch of the latest filter key.", float64(v.Epoch))
	r.Add("group_members", "Admitted members that an MTC gateway remembers.", float64(v.Members))
	r.Add("mtcgw_waiting_members", "Members that wait for a round at an MTC gateway.", float64(v.Waiting))
	r.Add("mtcgw_open_uplinks", "Relayed uplinks that await the MME's answer.", float64(v.Uplinks))
	r.AddBy("mtcgw_events_total", "What an MTC gateway has done.", "event", map[string]float64{
		"admitted": float64(v.Admitted), "split": float64(v.Splits), "dropped": float64(v.Dropped), "congested": float64(v.Congested),
		"uplink": float64(v.Accepted), "uplink_rejected": float64(v.Rejected), "downlink": float64(v.Downlinks),
	})
}

// Notes says if rounds are put off. The gateway is ready meanwhile, as it still relays.
func (s *Server) Notes() []string {
	if s.pausing.Load() {
		return []string{"the MME is busy, so members wait for a later round"}
	}
	return nil
}
