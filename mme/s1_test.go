package mme

import (
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

func TestConfigurationUpdateChangesWhoPages(t *testing.T) {
	r := newRig(t)
	r.idleModem()
	other := r.newCell(2, eps.TAI{PLMN: testPLMN, TAC: 7}, false)
	other.send(&s1ap.ENBConfigurationUpdate{TAs: []s1ap.SupportedTA{{TAC: 1, PLMNs: []eps.PLMN{testPLMN}}}})
	take[s1ap.ENBConfigurationUpdateAcknowledge](t, &other.common)
	other.send(&s1ap.ENBConfigurationUpdate{TAs: []s1ap.SupportedTA{{TAC: 1, PLMNs: []eps.PLMN{eps.MustPLMN("002/02")}}}})
	check.Is(t, "for a foreign PLMN", take[s1ap.ENBConfigurationUpdateFailure](t, &other.common).Cause, s1ap.CauseUnknownPLMN)
	r.sgw.request(testIMSI, &gtp.DownlinkDataNotification{EBI: 5})
	take[s1ap.Paging](t, &other.common)
}

func TestRadioCapabilityIsKeptUntilItChanges(t *testing.T) {
	u := newRig(t).newModem(0)
	u.attach()
	u.cell.send(&s1ap.UECapabilityInfoIndication{UEIDs: u.ids, RadioCapability: []byte("bands")})
	u.goIdle()
	check.Is(t, "the capability", string(u.resume().RadioCapability), "bands")
	u.goIdle()
	u.update(nas.TAURequest{Active: true, RadioCapabilityChanged: true})
	check.Is(t, "after a change", string(u.confirmContext().RadioCapability), "")
}

func TestReportsOfTrouble(t *testing.T) {
	r := newRig(t)
	u := r.newModem(0)
	u.attach()
	u.cell.send(&s1ap.NASNonDeliveryIndication{UEIDs: u.ids, NAS: []byte{7, 0x61}, Cause: s1ap.CauseRadioConnectionLost})
	r.reported("could not deliver")
	u.send(&nas.EMMStatus{Cause: nas.EMMMessageTypeNonExistent})
	r.reported("the device reports")
	check.Is(t, "answers to a status", len(u.inbox), 0)
	u.stillWorks()
	u.cell.send(&s1ap.ErrorIndication{PartialIDs: u.ids.Partial(), Cause: s1ap.CauseUnknownPairOfUEIDs})
	check.Is(t, "the device", r.stateOf(r.byIMSI[testIMSI]), Idle)
}

func TestBearerResourceAllocation(t *testing.T) {
	r := newRig(t)
	u := r.newModem(0)
	u.attach()
	u.send(&nas.BearerResourceAllocationRequest{ESMHeader: nas.ESMHeader{PTI: 9}, LinkedEBI: 5, TFT: udpOnly, QoS: voice})
	command := take[gtp.BearerResourceCommand](t, &r.sgw.got)
	if command.PTI != 9 || command.LinkedEBI != 5 || command.QoS.GBR != voice.GBR {
		t.Errorf("the gateway is asked %+v", command)
	}
	check.Is(t, "its refusal", hear[nas.BearerResourceAllocationReject](u).Cause, nas.ESMSemanticErrorInTFT)
	u.send(&nas.BearerResourceAllocationRequest{ESMHeader: nas.ESMHeader{PTI: 10}, LinkedEBI: 6, TFT: udpOnly, QoS: voice})
	check.Is(t, "for a bearer that it lacks", hear[nas.BearerResourceAllocationReject](u).Cause, nas.ESMInvalidEBI)
}
