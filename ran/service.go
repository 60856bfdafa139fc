package ran

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math/bits"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// Service brings an idle device back (TS 24.301 5.6.1), as paging and every
// action that needs a connection do too. It ends with Served.
type Service struct{}

func (Service) ends() EventKind { return Served }

func (Service) start(d *Device) error {
	u := &d.ue
	if err := u.mayBegin(); err != nil {
		return err
	}
	if u.inService {
		d.emit(Event{Kind: Served})
	} else {
		u.requestService(s1ap.MOData, nil)
	}
	return nil
}

// maxPending bounds the work that waits for a connection.
const maxPending = 1024

// whenInService calls f once the device may send, or with the reason why it may not.
func (u *ue) whenInService(f func(error)) {
	switch {
	case !u.registered, u.limited:
		f(ErrNotAttached)
	case u.inService && !u.closing:
		f(nil)
	case len(u.pending) >= maxPending:
		f(ErrBusy)
	default:
		u.pending = append(u.pending, f)
		if len(u.pending) == 1 {
			u.whenSettled(u.seekService)
		}
	}
}

func (u *ue) seekService() {
	if len(u.pending) > 0 && u.proc == noProcedure {
		u.requestService(s1ap.MOData, nil)
	}
}

// resume ends the wait of all that needs service.
func (u *ue) resume(err error) {
	pending := u.pending
	u.pending = nil
	for _, f := range pending {
		f(err)
	}
}

// requestService sends whichever service request fits. esm is data for a control plane one.
func (u *ue) requestService(cause s1ap.EstablishmentCause, esm []byte) {
	if cause != s1ap.MTAccess && (u.backsOff() || u.now.Before(u.t3325)) {
		u.serviceFailed(ErrBarred)
		return
	}
	a := u.access(cause)
	var pdu []byte
	switch {
	case u.controlPlane:
		header := nas.Integrity
		if esm != nil {
			header, a.controlPlane = nas.PartiallyCiphered, true
		}
		pdu = u.initialMessage(&nas.ControlPlaneServiceRequest{
			Terminating: cause == s1ap.MTAccess, KSI: u.ksi(), ESM: esm, LowPriority: u.cfg.LowPriority,
		}, header)
	case u.cfg.LowPriority && u.features.Has(nas.NetworkExtendedServiceRequest):
		pdu = u.initialMessage(&nas.ExtendedServiceRequest{
			Type: nas.PacketServices, KSI: u.ksi(), Identity: nas.Identity{Type: nas.IdentityTMSI, TMSI: u.guti.MTMSI},
			BearerStatus: u.bearerStatus(), LowPriority: true,
		}, nas.Integrity)
	default:
		var err error
		pdu, u.keyCount, err = u.security.ServiceRequest(nil)
		if err != nil {
			u.serviceFailed(err)
			return
		}
	}
	u.begin(servicing, pdu, a)
}

// radioUp reports that the eNB has set up these bearers. After a service
// request, the device drops the others (5.6.1.4.1).
func (u *ue) radioUp(up nas.BearerStatus) {
	if u.proc == servicing && !u.controlPlane {
		u.keepBearers(up)
	}
	u.enterService()
}

func (u *ue) enterService() {
	if !u.registered || u.verdict != nil || u.proc == detaching {
		return
	}
	u.inService, u.closing = true, false
	if u.proc == servicing {
		u.unanswered = 0
		u.finish()
		u.radio.emit(Event{Kind: Served})
	}
	u.resume(nil)
	if !u.closing { // the data may have been the last
		u.settle()
	}
	u.renewIfDue()
}

// serviceFailed is 5.6.1.5 and 5.6.1.6.
func (u *ue) serviceFailed(err error) {
	ended := u.endedByReject(err, Served)
	if ended {
		return
	}
	if errors.Is(err, ErrTimeout) {
		u.countServiceAttempt()
	}
	u.finish()
	u.radio.emit(Event{Kind: Served, Err: err})
	u.resume(err)
}

// asleep reports whether the device is in power saving mode (5.3.11).
func (u *ue) asleep() bool {
	active, saves := u.activeTime.Duration()
	return saves && u.registered && !u.connected && u.now.Sub(u.idleSince) >= active
}

// pageHold is how long an eNB keeps a page for a device's paging window.
const pageHold = 4 * time.Second

// page takes a page that the cell has been asked to send.
func (u *ue) page() {
	if wait := untilWindow(u.now, u.guti.MTMSI, u.mode, u.edrx); wait == 0 {
		u.answerPaging()
	} else if wait <= pageHold {
		u.set(pagingTimer, wait)
	}
}

func (u *ue) hearsPaging() bool { return u.registered && !u.connected && !u.asleep() }

func (u *ue) answerPaging() {
	if u.hearsPaging() && u.proc == noProcedure {
		u.t3346 = time.Time{} // 5.6.2.2.1.1
		u.radio.emit(Event{Kind: Paged})
		u.requestService(s1ap.MTAccess, nil)
	}
}

// pageByIMSI tells the device that the network has lost it (5.6.2.2.2).
func (u *ue) pageByIMSI() {
	if u.hearsPaging() && !u.hidesIMSI() { // an answer would show whose IMSI it is
		u.radio.emit(Event{Kind: Paged})
		u.t3346 = time.Time{}
		u.forget()
		u.finish()
		u.requestAttach()
	}
}

// untilWindow returns how long it is until a device with eDRX listens, or zero
// if it does now (TS 36.304 7.3).
func untilWindow(now time.Time, tmsi eps.MTMSI, mode nas.Mode, edrx nas.EDRX) time.Duration {
	const (
		hyperframes = 1024
		gpsEpoch    = 315964800 - 18 // in Unix time, which has skipped 18 leap seconds since
	)
	cycle := int64(edrx.Cycle(mode) / s1ap.Hyperframe)
	if cycle == 0 {
		return 0
	}
	id := int64(hashedID(tmsi) >> 22)
	if mode == nas.NBS1 {
		id = int64(hashedID(tmsi) >> 20)
	}
	clock := now.Sub(time.Unix(gpsEpoch, 0))
	// The longest window reaches four hyperframes past the one in which it starts.
	for h := int64(clock/s1ap.Hyperframe) - 5; ; h++ {
		start := time.Duration(h)*s1ap.Hyperframe + time.Duration(id/cycle%4)*s1ap.Hyperframe/4
		if h%hyperframes%cycle == id%cycle && clock < start+edrx.Window(mode) {
			return max(0, start-clock)
		}
	}
}

// hashedID is a CRC-32 that takes the highest bit first: the mirror image of IEEE's.
func hashedID(tmsi eps.MTMSI) uint32 {
	return bits.Reverse32(crc32.ChecksumIEEE(binary.LittleEndian.AppendUint32(nil, bits.Reverse32(uint32(tmsi)))))
}
