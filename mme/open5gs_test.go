package mme

import (
	"fmt"
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// What runs against Open5GS have taught.

func TestDeleteSessionNamesNoSender(t *testing.T) {
	r := newRig(t)
	u := r.newModem(1)
	u.attach()
	u.detach()
	check.Is(t, "a Sender F-TEID", r.sgw.got[len(r.sgw.got)-1].(*gtp.DeleteSessionRequest).Sender.IsValid(), false)
}

func TestUncipheredHeader(t *testing.T) {
	for _, c := range []struct {
		lenient bool
		cipher  nas.EEA
		answers int
	}{{true, nas.EEA0, 1}, {true, nas.EEA2, 1}, {false, nas.EEA0, 0}, {false, nas.EEA2, 0}} {
		u := newRig(t, func(cfg *Config) { cfg.Lenient, cfg.Security.Ciphering = c.lenient, []nas.EEA{c.cipher} }).newModem(1)
		u.attach()
		u.sendPDU(u.protect(nas.Integrity, &nas.PDNDisconnectRequest{ESMHeader: nas.ESMHeader{PTI: 4}, LinkedEBI: 5}))
		check.Is(t, fmt.Sprintf("answers with %+v", c), len(u.inbox), c.answers)
	}
}

func TestLeniencyOnS1(t *testing.T) {
	for lenient, want := range map[bool]int{false: 0, true: 1} {
		r := newRig(t, func(c *Config) { c.Lenient = lenient })
		id := r.cell.enb.id
		id.PLMN = eps.MustPLMN("999/99")
		check.Is(t, "an eNB found under a foreign PLMN", r.transferTarget(id) != nil, lenient)
		check.Is(t, "E-RABs", len(r.overlookRepeats([]s1ap.ERABTunnel{enbTunnel(5), enbTunnel(5)})), 2-want)
	}
}

func TestIgnoredCommandHoldsNothingUp(t *testing.T) {
	r := newRig(t)
	u := r.newModem(1)
	u.attach()
	d := r.byGUTI(u.guti)
	r.sgw.silent = true
	r.dropBearer(d, d.addBearer(d.pdns[0], eps.QoS{QCI: 1}))
	r.sgw.silent = false
	u.goIdle()
	check.Is(t, "requests behind the command", r.count("Release Access Bearers Request"), 1)
	r.wait(time.Minute)
	check.Is(t, "the gateway counts as down", d.s11.sgw.down, false)
	check.Is(t, "bearers", len(d.allBearers()), 1)
}

func TestReleaseWaitsBrieflyForTheSGW(t *testing.T) {
	r := newRig(t)
	u := r.newModem(1)
	u.attach()
	r.sgw.silent = true
	u.cell.send(&s1ap.UEContextReleaseRequest{UEIDs: u.ids, Cause: s1ap.CauseUserInactivity})
	check.Is(t, "commands before the gateway has answered", r.count("UEContextReleaseCommand"), 0)
	r.wait(sgwGrace)
	check.Is(t, "commands after the grace", r.count("UEContextReleaseCommand"), 1)
	r.wait(releaseTimeout - sgwGrace)
	check.Is(t, "commands in all", r.count("UEContextReleaseCommand"), 1)
}
