package lab

import (
	"context"
	"errors"
	"net/netip"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/mme"
	"github.com/covey-epc/covey/ran"
)

const neighbourIdentity = "neighbour.localdomain"

// neighbourTAI is the first tracking area that Core.MME does not serve.
func (c *Core) neighbourTAI() eps.TAI { return eps.TAI{PLMN: c.cfg.TAI.PLMN, TAC: c.cfg.TAI.TAC + 2} }

// StartNeighbour starts a second MME on the same HSS and SGW, and joins the
// two by S10. Config.MME adjusts it too, and then adjust, if that is set.
func (c *Core) StartNeighbour(ctx context.Context, adjust func(*mme.Config)) (err error) {
	own, other, tai := c.mmeConfig(anyPort, anyPort), c.mmeConfig(anyPort, anyPort), c.neighbourTAI()
	other.Networks, other.Code = []mme.Network{{PLMN: tai.PLMN, TACs: []eps.TAC{tai.TAC}}}, own.Code+1
	other.State, other.S6a.Identity, other.S11.UserPlane = c.stateFile("neighbour"), neighbourIdentity, netip.AddrPort{}
	if adjust != nil {
		adjust(&other)
	}
	c.Neighbour, err = mme.Start(other, c.cfg.Hooks)
	if err != nil {
		return err
	}
	describe := func(s *mme.Server, cfg mme.Config) mme.Neighbour {
		return mme.Neighbour{Address: s.S11Addr(), Networks: cfg.Networks, GroupID: cfg.GroupID, Code: cfg.Code}
	}
	return errors.Join(c.MME.AddNeighbour(describe(c.Neighbour, other)), c.Neighbour.AddNeighbour(describe(c.MME, own)), awaitHSS(ctx, c.Neighbour))
}

// NeighbourENB is ENB for an eNB of the second MME.
func (c *Core) NeighbourENB(id int) ran.Config {
	cfg := c.ENB(id)
	cfg.MMEs, cfg.TAI = []netip.AddrPort{c.Neighbour.S1Addr()}, c.neighbourTAI()
	return cfg
}
