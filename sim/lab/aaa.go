package lab

import (
	"context"
	"crypto/rand"
	"slices"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/nf/aaa"
	"github.com/covey-epc/covey/ran/wifi"
)

func (c *Core) startAAA(ctx context.Context) (err error) {
	cfg := aaa.DefaultConfig()
	c.secret = rand.Text()
	cfg.Listen, cfg.Clients = anyPort, []aaa.Client{aaa.LoopbackClient(aaa.Secret(c.secret))}
	cfg.HSS.Peers[0].Address, cfg.HSS.Peers[0].Transport = c.s6a, diameter.TCP
	c.cfg.AAA(&cfg)
	c.AAA, err = aaa.Start(cfg, c.cfg.Hooks)
	if err != nil {
		return err
	}
	return reach(ctx, "AAA server", func() diameter.Stats { return c.AAA.Stats().HSS })
}

// AccessPoint returns the configuration of an access point that fits the AAA server.
func (c *Core) AccessPoint() wifi.AccessPointConfig {
	return wifi.AccessPointConfig{Server: c.AAA.Addr(), Secret: c.secret}
}

func (c *Core) aaaBusy() bool {
	home := c.HSS.Stats()
	return home.Queued+home.Notices > 0 || pending(slices.Concat(c.AAA.Stats().HSS.Peers, home.Peers))
}
