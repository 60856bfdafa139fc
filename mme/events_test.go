package mme

import (
	"slices"
	"time"

	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// events returns things that a device and the peers may do at any moment.
func (u *modem) events() []func() {
	r := u.rig
	esm := func(ebi eps.EBI) nas.ESMHeader { return nas.ESMHeader{EBI: ebi, PTI: 7} }
	say := func(msg nas.Message) func() { return func() { u.send(msg) } }
	sgw := func(msg gtp.Message) func() { return func() { r.sgw.request(testIMSI, msg) } }
	events := []func(){
		u.cooperate, u.cooperate, u.cooperate, u.cooperate, u.cooperate, u.cooperate,
		u.startAttach, u.requestService,
		func() { u.connect(u.attachPDU(nas.Integrity)) },
		func() { u.sendPDU(u.attachPDU(nas.Integrity)) },
		func() { u.update(nas.TAURequest{}) },
		func() { u.update(nas.TAURequest{Active: true, BearerStatus: nas.NewBearerStatus(5)}) },
		func() { u.send(&nas.TAURequest{OldGUTI: u.guti, BearerStatus: nas.NewBearerStatus(6)}) },
		func() { u.sendData("x", nas.NoFurtherData) },
		func() { u.cell.send(&s1ap.UEContextReleaseRequest{UEIDs: u.ids, Cause: s1ap.CauseRadioConnectionLost}) },
		func() { u.cell.send(&s1ap.InitialContextSetupFailure{UEIDs: u.ids, Cause: s1ap.CauseRadioUnspecified}) },
		func() { u.cell.send(&s1ap.Reset{Cause: s1ap.CauseOMIntervention}) },
		func() {
			u.cell.send(&s1ap.ERABModificationIndication{UEIDs: u.ids, ERABs: []s1ap.ERABTunnel{enbTunnel(5)}})
		},
		say(&nas.DetachRequest{Type: nas.EPSDetach, Identity: nas.IMSIIdentity(testIMSI)}),
		say(&nas.AuthenticationFailure{Cause: nas.EMMMACFailure}),
		say(&nas.PDNConnectivityRequest{ESMHeader: esm(0), RequestType: 1, PDNType: eps.IPv4, APN: "meters"}),
		sgw(wantsVoice), sgw(&gtp.DownlinkDataNotification{}), sgw(&gtp.DownlinkDataNotification{Cause: gtp.ErrorIndicationReceived}),
		func() { r.sgw.silent = !r.sgw.silent },
		func() { clear(r.sgw.sessions) },
		r.sgw.restart,
		func() { r.give(s11uPacket{teid: r.byIMSI[testIMSI].teid | 5, data: []byte{1}}) },
		func() { _ = r.hss.try("", &s6a.CLR{IMSI: testIMSI}) },
		func() { _ = r.hss.try("", &s6a.CLR{IMSI: testIMSI, Type: s6a.SubscriptionWithdrawal}) },
		func() { _ = r.hss.try("", &s6a.DSR{IMSI: testIMSI, Flags: s6a.WithdrawAPNs, ContextIDs: []uint32{2}}) },
		func() { _ = r.hss.try("", &s6a.RSR{}) },
		func() { r.wait(5 * time.Second) },
		func() { r.wait(time.Minute); r.sgw.silent = false }, // the MME gives up on a session after ten such minutes
		func() { r.hss.silent = !r.hss.silent },
		r.hss.answerUpdates,
		func() { _ = r.hss.try("", &s6a.IDR{IMSI: testIMSI, Flags: s6a.ReachabilityRequest}) },
	}
	for _, ebi := range []eps.EBI{5, 6} {
		events = append(events,
			say(&nas.PDNDisconnectRequest{ESMHeader: esm(0), LinkedEBI: ebi}),
			say(&nas.ActivateDedicatedBearerReject{ESMHeader: esm(ebi), Cause: nas.ESMRequestRejected}),
			say(&nas.ESMStatus{ESMHeader: esm(ebi), Cause: nas.ESMInvalidEBI}),
			say(&nas.BearerResourceModificationRequest{ESMHeader: esm(0), FilterEBI: ebi, TFT: udpOnly}),
			sgw(&gtp.DeleteBearerRequest{LinkedEBI: ebi}),
			sgw(&gtp.DeleteBearerRequest{EBIs: []eps.EBI{ebi}}),
			sgw(&gtp.UpdateBearerRequest{Bearers: []gtp.Bearer{{EBI: ebi, QoS: voice}}, AMBR: voice.MBR}),
			func() {
				u.cell.send(&s1ap.ERABReleaseIndication{UEIDs: u.ids, ERABs: []s1ap.ERABCause{{ID: ebi, Cause: s1ap.CausePreemption}}})
			},
		)
	}
	return events
}

// cooperate answers what has arrived so far, as a working device and eNB would.
func (u *modem) cooperate() {
	for _, msg := range slices.Clone(u.s1) {
		switch msg.(type) {
		case *s1ap.InitialContextSetupRequest:
			u.confirmContext()
		case *s1ap.ERABSetupRequest:
			u.confirmERAB()
		case *s1ap.UEContextReleaseCommand:
			u.released()
		}
	}
	inbox := u.inbox
	u.inbox = nil
	for _, msg := range inbox {
		switch msg := msg.(type) {
		case *nas.AuthenticationRequest:
			u.inbox = append([]nas.Message{msg}, u.inbox...)
			u.answerChallenge()
		case *nas.SecurityModeCommand:
			u.secured, u.keyCount = true, u.security.UplinkCount
			u.sendPDU(u.protect(nas.CipheredNewContext, &nas.SecurityModeComplete{}))
		case *nas.AttachAccept:
			u.guti = msg.GUTI
			u.send(&nas.AttachComplete{ESM: u.encode(&nas.ActivateDefaultBearerAccept{ESMHeader: nas.ESMHeader{EBI: 5}})})
		case *nas.TAUAccept:
			u.send(&nas.TAUComplete{})
		case *nas.ActivateDefaultBearerRequest:
			u.send(&nas.ActivateDefaultBearerAccept{ESMHeader: msg.ESMHeader})
		case *nas.ActivateDedicatedBearerRequest:
			u.send(&nas.ActivateDedicatedBearerAccept{ESMHeader: msg.ESMHeader})
		case *nas.DeactivateBearerRequest:
			u.send(&nas.DeactivateBearerAccept{ESMHeader: msg.ESMHeader})
		}
	}
}
