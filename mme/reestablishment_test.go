package mme

import (
	"crypto/aes"
	"crypto/subtle"
	"encoding/binary"
	"math/big"
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// cellMAC is 128-EIA2 over a cell's 28 bits, worked by hand: one padded block of CMAC (TS 33.401 B.2.3).
func cellMAC(key []byte, count uint32, cell eps.CellID) uint32 {
	cipher := check.Must(aes.NewCipher(key))
	var subkey, block [16]byte
	cipher.Encrypt(subkey[:], subkey[:])
	k, polynomial := new(big.Int).SetBytes(subkey[:]), new(big.Int).SetBit(big.NewInt(0x87), 128, 1)
	for range 2 {
		k.Lsh(k, 1)
		if k.Bit(128) == 1 {
			k.Xor(k, polynomial)
		}
	}
	binary.BigEndian.PutUint32(block[:], count)
	binary.BigEndian.PutUint32(block[8:], uint32(cell)<<4|0b1000)
	subtle.XORBytes(block[:], block[:], k.FillBytes(subkey[:]))
	cipher.Encrypt(block[:], block[:])
	return binary.BigEndian.Uint32(block[:])
}

// reestablish returns what a cell sends for the device, and the MAC that the device expects back.
func (u *modem) reestablish(in *cell) (*s1ap.ENBCPRelocationIndication, uint16) {
	const target = 0xabcde02
	count := u.security.UplinkCount
	mac := cellMAC(u.security.IntKey[:], count, target)
	u.security.UplinkCount++
	in.lastID++
	return &s1ap.ENBCPRelocationIndication{
		ENBUEID: in.lastID, STMSI: u.guti.STMSI(), TAI: in.tai, ECGI: eps.ECGI{PLMN: testPLMN, Cell: target},
		Security: s1ap.UplinkSecurity{MAC: uint16(mac >> 16), Count: uint8(count % 32)},
	}, uint16(mac)
}

func twoNBIoTCells(t *testing.T) (*rig, *modem, *cell) {
	r := newRig(t)
	u := r.nbModem()
	u.attach()
	u.cell.send(&s1ap.UECapabilityInfoIndication{UEIDs: u.ids, RadioCapability: []byte("nb1")})
	return r, u, r.newCell(3, u.cell.tai, true)
}

func TestAConnectionFollowsADeviceThatReestablishesItsLink(t *testing.T) {
	r, u, other := twoNBIoTCells(t)
	for range 40 { // beyond the five bits that are sent
		u.send(&nas.ESMDataTransport{ESMHeader: nas.ESMHeader{EBI: 5}, Data: []byte("reading")})
	}
	u.downlink("lost")
	old, oldIDs, undelivered := u.cell, u.ids, u.lastCarrier().NAS
	u.inbox, r.sgw.packets = nil, nil

	req, want := u.reestablish(other)
	u.enter(other, s1ap.UEIDs{ENBUEID: req.ENBUEID})
	other.send(req)
	established := hearS1[s1ap.ConnectionEstablishmentIndication](u)
	check.Is(t, "the downlink MAC", *established.DownlinkMAC, want)
	check.Is(t, "the radio capability", string(established.RadioCapability), "nb1")
	check.Is(t, "the connection that the old eNB stops", take[s1ap.MMECPRelocationIndication](t, &old.common).UEIDs, oldIDs)
	check.Is(t, "and releases", take[s1ap.UEContextReleaseCommand](t, &old.common).UEIDs, oldIDs)

	u.downlink("later")
	old.send(&s1ap.NASNonDeliveryIndication{UEIDs: oldIDs, NAS: undelivered, Cause: s1ap.CauseRadioConnectionLost})
	old.send(&s1ap.UEContextReleaseComplete{UEIDs: oldIDs})
	check.Is(t, "the downlink", string(hear[nas.ESMDataTransport](u).Data)+" "+string(hear[nas.ESMDataTransport](u).Data), "later lost")
	u.send(&nas.ESMDataTransport{ESMHeader: nas.ESMHeader{EBI: 5}, Data: []byte("reading")})
	check.Is(t, "uplink packets", len(r.sgw.packets), 1)
	check.Is(t, "the SGW's part", r.count("Release Access Bearers"), 0)

	req.ENBUEID++
	other.send(req)
	check.Is(t, "the MAC for a replay", take[s1ap.ConnectionEstablishmentIndication](t, &other.common).DownlinkMAC, nil)
	u.detach()
	r.empty()
}

func TestAReestablishmentThatIsRefusedDisturbsNothing(t *testing.T) {
	for name, spoil := range map[string]func(*s1ap.ENBCPRelocationIndication){
		"a wrong MAC":    func(m *s1ap.ENBCPRelocationIndication) { m.Security.MAC++ },
		"another cell's": func(m *s1ap.ENBCPRelocationIndication) { m.ECGI.Cell++ },
		"a stranger":     func(m *s1ap.ENBCPRelocationIndication) { m.STMSI.MTMSI++ },
		"another area":   func(m *s1ap.ENBCPRelocationIndication) { m.TAI.TAC++ },
	} {
		r, u, other := twoNBIoTCells(t)
		req, _ := u.reestablish(other)
		spoil(req)
		other.send(req)
		check.Is(t, "the MAC for "+name, take[s1ap.ConnectionEstablishmentIndication](t, &other.common).DownlinkMAC, nil)
		check.Is(t, "connections, and messages to the old eNB", [2]int{len(r.conns), len(u.s1)}, [2]int{1, 0})
		u.detach()
	}
}

func TestAnNBIoTCellCanAskAboutACaller(t *testing.T) {
	_, u, other := twoNBIoTCells(t)
	u.goIdle()
	u.paged()
	other.send(&s1ap.RetrieveUEInformation{STMSI: u.guti.STMSI()})
	info := take[s1ap.UEInformationTransfer](t, &other.common)
	if info.STMSI != u.guti.STMSI() || info.QoS.QCI != 9 || string(info.RadioCapability) != "nb1" || !info.PendingData {
		t.Errorf("it is told %+v", info)
	}
	other.send(&s1ap.RetrieveUEInformation{STMSI: eps.STMSI{MTMSI: 1}})
	check.Is(t, "the QoS of a stranger", take[s1ap.UEInformationTransfer](t, &other.common).QoS, eps.QoS{})
}

func TestAReestablishmentAfterTheReleaseOpensS11UAgain(t *testing.T) {
	for _, withdrawn := range []bool{false, true} {
		r, u, other := twoNBIoTCells(t)
		u.goIdle()
		if withdrawn {
			r.revoked(group.Revoke{IMSI: testIMSI})
		}
		r.ladder = nil
		req, want := u.reestablish(other)
		u.enter(other, s1ap.UEIDs{ENBUEID: req.ENBUEID})
		other.send(req)
		mac := hearS1[s1ap.ConnectionEstablishmentIndication](u).DownlinkMAC
		check.Is(t, "whether it is accepted", mac != nil && *mac == want, !withdrawn)
		check.Is(t, "whether the SGW is told", r.count("Modify Bearer") == 1, !withdrawn)
	}
}
