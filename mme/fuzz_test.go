package mme

import (
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// An eNB with a connected device sends two PDUs. Those that reach the device's
// connection need its ids, which the rig's seed keeps the same.
func FuzzS1(f *testing.F) {
	r := newRig(f)
	u := r.newModem(0)
	u.attach()
	tai, cell, erabs := r.cell.tai, eps.ECGI{PLMN: testPLMN, Cell: 1}, []s1ap.ERABTunnel{enbTunnel(5)}
	for _, msg := range []s1ap.Message{
		&s1ap.InitialUEMessage{ENBUEID: 9, NAS: r.newModem(1).attachPDU(nas.Plain), TAI: tai, ECGI: cell, Cause: s1ap.MOSignalling},
		&s1ap.S1SetupRequest{ENB: s1ap.GlobalENBID{PLMN: testPLMN, ID: 1}, DRX: 128, TAs: []s1ap.SupportedTA{{TAC: 1, PLMNs: []eps.PLMN{testPLMN}}}},
		&s1ap.UEContextReleaseRequest{UEIDs: u.ids, Cause: s1ap.CauseUserInactivity},
		&s1ap.InitialContextSetupResponse{UEIDs: u.ids, ERABs: erabs},
		&s1ap.PathSwitchRequest{UEIDs: s1ap.UEIDs{MMEUEID: u.ids.MMEUEID, ENBUEID: 9}, ERABs: erabs, TAI: tai, ECGI: cell},
		&s1ap.Reset{Cause: s1ap.CauseUserInactivity},
		&s1ap.PrivateMessage{IEs: []s1ap.PrivateIE{{ID: r.groups.oid, Value: []byte{1, 0, 11, 0}}}},
	} {
		b, err := s1ap.Append(nil, msg)
		check.NoError(r, err)
		f.Add(b, b)
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		r := newRig(t)
		r.newModem(0).attach()
		clear(r.cell.devices)
		r.cell.sendBytes(first)
		r.cell.sendBytes(second)
		r.forgetsAll()
	})
}

// The gateway of a connected device sends a request.
func FuzzS11(f *testing.F) {
	bearers := []gtp.Bearer{{EBI: 5, QoS: eps.QoS{QCI: 8, ARP: eps.ARP{Priority: 8}}, TFT: []byte{0x21, 0x30, 0, 2, 0x30, 17}, SGW: eps.Tunnel{Addr: sgwAddr, TEID: 7}}}
	for _, msg := range []gtp.Message{
		&gtp.DownlinkDataNotification{}, &gtp.DeleteBearerRequest{LinkedEBI: 5},
		&gtp.CreateBearerRequest{LinkedEBI: 5, Bearers: bearers}, &gtp.UpdateBearerRequest{Bearers: bearers, AMBR: eps.BitRates{Uplink: 1000, Downlink: 1000}},
	} {
		b, err := gtp.Append(nil, 0, 1, msg)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(b)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		h, msg, _, err := gtp.Parse(b)
		if err != nil {
			return
		}
		r := newRig(t)
		r.newModem(0).attach()
		clear(r.cell.devices)
		h.TEID = r.byIMSI[testIMSI].teid
		r.onGTP(&gtp.Incoming{Header: h, Message: msg})
		r.settle()
		r.forgetsAll()
	})
}
