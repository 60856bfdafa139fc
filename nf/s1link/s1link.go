// Package s1link is the S1 association of a group gateway, which it sets up as an eNB would.
package s1link

import (
	"context"
	"net/netip"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/conf"
	"github.com/covey-epc/covey/internal/sctp"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/trace"
)

// Config describes the association.
type Config struct {
	MME  netip.AddrPort `yaml:"mme"`
	SCTP sctp.Config    `yaml:"sctp"`
	// ENBID is a macro eNB's id of 20 bits, which no real eNB of the network may have.
	ENBID uint32 `yaml:"enb_id"`
	// TAC is any tracking area that the MME serves.
	TAC eps.TAC `yaml:"tac"`
	// Redial is the pause between attempts to reach the MME.
	Redial time.Duration `yaml:"redial"`
}

// Default returns the way to an MME that has its own defaults.
func Default(enbID uint32) Config {
	return Config{MME: netip.MustParseAddrPort("127.0.0.2:36412"), ENBID: enbID, TAC: 1, Redial: time.Second}
}

// Validate names the first bad value.
func (c Config) Validate() error {
	switch {
	case !c.MME.IsValid() || c.MME.Port() == 0:
		return conf.Errorf("mme", "needs an address and a port")
	case c.ENBID == 0 || c.ENBID >= 1<<20:
		return conf.Errorf("enb_id", "must be 1 to %d", 1<<20-1)
	case c.Redial <= 0:
		return conf.Errorf("redial", "must be positive")
	}
	return nil
}

// Open returns at once, and keeps the association up. enb has the caller's own
// part of the eNB. Of a run of failures, only the first is an Outcome.
func Open(c Config, plmn eps.PLMN, enb ran.Config, hooks trace.Hooks) (*ran.ENB, error) {
	enb.MMEs, enb.SCTP, enb.ID, enb.TAI = []netip.AddrPort{c.MME}, c.SCTP, c.ENBID, eps.TAI{PLMN: plmn, TAC: c.TAC}
	enb.Redial, enb.Patient = c.Redial, true
	then, failing := enb.OnLink, false
	enb.OnLink = func(mme int, err error) {
		outcome := trace.Outcome{Link: trace.S1, Procedure: "s1 setup", Result: trace.Success}
		if err != nil {
			outcome.Result, outcome.Detail = "no mme", c.MME.String()+": "+err.Error()
		}
		if err == nil || !failing {
			hooks.Outcome(outcome)
		}
		failing = err != nil
		if then != nil {
			then(mme, err)
		}
	}
	return ran.Dial(context.Background(), enb, hooks)
}
