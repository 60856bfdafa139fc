package hssclient

import (
	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/internal/health"
)

// Report adds the HSSs and the cache's metrics to r.
func (s Stats) Report(r *health.Report) {
	ReportPeers(r, s.Stats)
	r.Add("cached_vectors", "Prefetched vectors that are held.", float64(s.Cached))
	r.Add("cache_hits_total", "Vectors that came from the cache.", float64(s.Hits))
	r.Add("cache_misses_total", "Vectors that the cache lacked.", float64(s.Misses))
}

// ReportPeers adds the HSSs to r, of which one must be up.
func ReportPeers(r *health.Report, hss diameter.Stats) {
	hss.Report(r)
	r.Require(hss.Up() > 0, "no HSS is connected")
}

// Spent counts the messages, sent and received, of the commands that groups save or
// that they add: authentication, Update Location and the group command.
func (c *Client) Spent() uint64 { return c.spent.Load() }

func (c *Client) count(command diameter.Command) {
	switch command {
	case s6a.AuthenticationInformation, s6a.UpdateLocation, s6a.GroupCommand:
		c.spent.Add(1)
	}
}
