package mme

import (
	"testing"

	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// What runs against Open5GS have taught.

func TestDeleteSessionNamesNoSender(t *testing.T) {
	r := newRig(t)
	u := r.newModem(1)
	u.attach()
	u.detach()
	equal(t, "a Sender F-TEID", r.sgw.got[len(r.sgw.got)-1].(*gtp.DeleteSessionRequest).Sender.IsValid(), false)
}

func TestNullCipherNeedsNoCipheredHeader(t *testing.T) {
	r := newRig(t, func(c *Config) { c.Security.Ciphering = []nas.EEA{nas.EEA0} })
	u := r.newModem(1)
	u.attach()
	u.sendPDU(u.protect(nas.Integrity, &nas.PDNDisconnectRequest{ESMHeader: nas.ESMHeader{PTI: 4}, LinkedEBI: 5}))
	hear[nas.PDNDisconnectReject](u)
}

func TestReleaseWaitsBrieflyForTheGateway(t *testing.T) {
	r := newRig(t)
	u := r.newModem(1)
	u.attach()
	r.sgw.silent = true
	u.cell.send(&s1ap.UEContextReleaseRequest{UEIDs: u.ids, Cause: s1ap.CauseUserInactivity})
	equal(t, "commands before the gateway has answered", r.count("UEContextReleaseCommand"), 0)
	r.wait(gatewayGrace)
	equal(t, "commands after the grace", r.count("UEContextReleaseCommand"), 1)
	r.wait(releaseTimeout - gatewayGrace)
	equal(t, "commands in all", r.count("UEContextReleaseCommand"), 1)
}
