package x2ap

import (
	"errors"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/ap"
	"github.com/covey-epc/covey/internal/ap/aptest"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/rrc"
	"github.com/covey-epc/covey/trace"
)

var (
	plmn    = eps.MustPLMN("310/410")
	cell    = eps.ECGI{PLMN: plmn, Cell: 0x1234501}
	ids     = UEIDs{Old: 4095, New: 0}
	gateway = eps.Tunnel{Addr: netip.MustParseAddr("192.0.2.9"), TEID: 0xa1b2c3d4}
	setup   = X2SetupRequest{
		ENB:       GlobalENBID{PLMN: plmn, ID: 0x12345},
		Cells:     []ServedCell{{503, cell, 7, []eps.PLMN{plmn}, Carrier{21350, 25}, Carrier{3350, 100}}},
		MMEGroups: []MMEGroup{{plmn, 2}},
	}
	device = UEContext{
		MMEUEID: 70000, Algorithms: SecurityCapabilities{Encryption: 0xc000, Integrity: 0x4000},
		Key: aka.KeNB{1}, NCC: 6, AMBR: eps.BitRates{Uplink: 1, Downlink: 2}, RRC: rrc.HandoverPreparationInformation(),
		ERABs: []ERABToSetup{{5, eps.QoS{QCI: 9}, true, gateway, false}, {6, eps.QoS{QCI: 8}, false, gateway, true}},
	}
	command = check.Must(rrc.HandoverCommand{PCI: 1, EARFCN: 65535, CRNTI: 0x46, NCC: 7}.Append(nil))
)

var suite = aptest.Suite[Message]{Link: trace.X2, Append: Append, Decode: Decode, Name: Name, Samples: []aptest.Sample[Message]{
	{Message: &setup, Fields: "macro_eNB_ID=123450 pCI=503 tAC=7 uL_EARFCN=21350 dL_EARFCN=3350 uL_Transmission_Bandwidth=2 dL_Transmission_Bandwidth=5 mME_Group_ID=2"},
	{Message: new(X2SetupResponse(setup)), Fields: "pCI=503 e212.ecgi.mnc=410"},
	{Message: &X2SetupFailure{CauseOMIntervention, time.Minute, nil}, Fields: "misc=2 TimeToWait=5"},
	{
		Message: &HandoverRequest{7, CauseTimeCriticalHandover, cell, eps.GUMMEI{PLMN: plmn, Group: 2, Code: 9}, device, []VisitedCell{{Cell: cell, Seconds: 30}}},
		Fields: "UE_X2AP_ID=7 radioNetwork=1 mME_Code=9 mME_UE_S1AP_ID=70000 nextHopChainingCount=6 uEaggregateMaximumBitRateDownlink=2 qCI=9,8 " +
			"dL_Forwarding=0 BearerType=0 gTP_TEID=a1b2c3d4,a1b2c3d4 time_UE_StayedInCell=30 lte-rrc.ue_RadioAccessCapabilityInfo=0",
	},
	{
		Message: &HandoverRequestAcknowledge{ids, []ERABAdmitted{{ID: 5, Downlink: gateway}}, []ERABCause{{6, CauseRadioUnspecified}}, command, nil},
		Fields:  "UE_X2AP_ID=4095,0 e_RAB_ID=5,6 dL_GTP_TunnelEndpoint_element=1 radioNetwork=21 lte-rrc.dl_CarrierFreq=65535 lte-rrc.nextHopChainingCount=7",
	},
	{Message: &HandoverPreparationFailure{7, CauseNoRadioResourcesInTargetCell, nil}, Fields: "UE_X2AP_ID=7 radioNetwork=12"},
	{Message: &HandoverCancel{ids.Partial(), CauseTRelocPrepExpiry}, Fields: "UE_X2AP_ID=4095,0 radioNetwork=10"},
	{Message: &HandoverCancel{oldOnly(0), CauseTransportUnspecified}, Fields: "UE_X2AP_ID=0 transport=1"},
	{Message: &SNStatusTransfer{ids, []BearerStatus{{ID: 5, Uplink: ap.Count{SN: 1, HFN: 2}, Downlink: ap.Count{SN: 3, HFN: 4}}}}, Fields: "pDCP_SN=1,3 hFN=2,4"},
	{Message: &UEContextRelease{ids}, Fields: "id=10,9 UE_X2AP_ID=4095,0"},
	{Message: &ErrorIndication{oldOnly(3), CauseFalselyConstructedMessage, &Diagnostics{Message: new(x2Setup.Success())}}, Fields: "protocol=6 procedureCode=3,6"},
	{Message: &PrivateMessage{[]PrivateIE{{ID: check.Must(ap.ParseOID("1.3.6.1.4.1.32473.1")), Value: make([]byte, 20000)}}}, Fields: "global=1.3.6.1.4.1.32473.1"},
}}

func TestRoundTrip(t *testing.T) { suite.RoundTrip(t, protocol.MessageNames()) }

func TestEveryFlippedBit(t *testing.T) { suite.FlipBits(t) }

func FuzzDecode(f *testing.F) { suite.Fuzz(f) }

func TestAnswers(t *testing.T) {
	missing := &Diagnostics{}
	for _, id := range []ap.ID{11, 23, 14} {
		missing.IEs = append(missing.IEs, ap.IEDiagnostic{ID: id, Problem: ap.Missing})
	}
	for pdu, want := range map[string]Message{
		"00 00 00 09 000001 000a 00 02 0007": &HandoverPreparationFailure{7, CauseAbstractSyntaxErrorReject, missing},
		"00 05 40 09 000002 000a 00 02 0007": &ErrorIndication{oldOnly(7), CauseTransferSyntaxError, nil},
		"00 02 40 03 000000":                 nil, // Load Information
	} {
		_, err := Decode(check.Hex(pdu))
		if e, ok := errors.AsType[*Error](err); !ok {
			t.Errorf("%s: got %v", pdu, err)
		} else if got := e.Answer(); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: the answer is %+v, want %+v", pdu, got, want)
		}
	}
}
