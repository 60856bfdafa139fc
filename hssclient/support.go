package hssclient

import (
	"time"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
)

// supportLifetime is how long what an HSS showed of itself is believed.
const supportLifetime = 10 * time.Minute

// support is what is known of the HSS of a realm.
type support struct {
	bits s6a.Support
	// refused is set by 3001, which a relay on the way may have given too, so no AIA overrides it.
	refused bool
	until   time.Time
}

func (c *Client) learn(realm diameter.Identity, s support) {
	now := time.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	if old := c.realms[realm]; !old.refused || now.After(old.until) {
		s.until = now.Add(supportLifetime)
		c.realms[realm] = s
	}
}

// Support returns the extensions of a realm's HSS, and whether they are known.
// A stock HSS is known to have none.
func (c *Client) Support(realm diameter.Identity) (bits s6a.Support, known bool) {
	c.mu.Lock()
	s, ok := c.realms[realm]
	c.mu.Unlock()
	if !ok || time.Now().After(s.until) {
		return 0, false
	}
	return s.bits, true
}

func (c *Client) isStock(realm diameter.Identity) bool {
	bits, known := c.Support(realm)
	return known && bits == 0
}
