package ran

import (
	"cmp"
	"slices"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
)

// OpenPDN asks for a further PDN connection (TS 24.301 6.5.1). Like the other
// ESM requests it ends with Answered, which has the bearer.
type OpenPDN struct {
	APN eps.APN
	// Type is by default that of the device.
	Type eps.PDNType
}

// ClosePDN gives up the PDN connection of a default bearer (6.5.2).
type ClosePDN struct{ EBI eps.EBI }

// RequestBearer asks for QoS for some traffic of a PDN connection (6.5.3).
type RequestBearer struct {
	Default eps.EBI
	TFT     []byte
	QoS     eps.QoS
}

func (OpenPDN) ends() EventKind       { return Answered }
func (ClosePDN) ends() EventKind      { return Answered }
func (RequestBearer) ends() EventKind { return Answered }

func (a OpenPDN) start(d *Device) error {
	req := d.ue.pdnRequest(cmp.Or(a.Type, d.ue.cfg.PDNType))
	req.APN = a.APN
	return d.ue.transact(req)
}

func (a ClosePDN) start(d *Device) error {
	return d.ue.transact(&nas.PDNDisconnectRequest{LinkedEBI: a.EBI})
}

func (a RequestBearer) start(d *Device) error {
	return d.ue.transact(&nas.BearerResourceAllocationRequest{LinkedEBI: a.Default, TFT: a.TFT, QoS: a.QoS, LowPriority: d.ue.cfg.LowPriority})
}

// askForDNS is the PCO of every PDN request.
var askForDNS, _ = nas.PCO{{ID: nas.OptionDNSIPv4}, {ID: nas.OptionDNSIPv6}}.Append(nil)

func (u *ue) pdnRequest(t eps.PDNType) *nas.PDNConnectivityRequest {
	req := &nas.PDNConnectivityRequest{RequestType: nas.InitialRequest, PDNType: t, LowPriority: u.cfg.LowPriority}
	if u.mode == nas.NBS1 || t == eps.NonIP { // 6.6.1.1
		req.EPCO = askForDNS
	} else {
		req.PCO = askForDNS
	}
	return req
}

// firstPDN is the request inside an Attach Request.
func (u *ue) firstPDN() *nas.PDNConnectivityRequest {
	req := u.pdnRequest(u.cfg.PDNType)
	req.PTI, req.InformationTransfer = u.nextPTI(), u.cfg.APN != ""
	return req
}

func (u *ue) nextPTI() nas.PTI {
	u.pti = u.pti%254 + 1
	return u.pti
}

// transact sends an ESM request. One may be open at a time.
func (u *ue) transact(req nas.ESMMessage) error {
	u.whenInService(func(err error) {
		if err == nil && u.transacting {
			err = ErrBusy
		}
		if err != nil {
			u.radio.emit(Event{Kind: Answered, Err: err})
			return
		}
		req.Header().PTI, u.transacting = u.nextPTI(), true
		u.setGuard(transactionTimer, t3482)
		u.send(req)
	})
	return nil
}

// answered ends the open transaction, if there is one.
func (u *ue) answered(e Event) {
	if u.transacting {
		u.transacting, e.Kind = false, Answered
		u.stop(transactionTimer)
		u.radio.emit(e)
	}
}

func (u *ue) onESM(msg nas.ESMMessage) {
	if u.controlPlane {
		u.enterService() // the network has kept the connection for this
	}
	var e Event
	switch msg := msg.(type) {
	case *nas.ESMInformationRequest:
		u.send(&nas.ESMInformationResponse{ESMHeader: msg.ESMHeader, APN: u.cfg.APN})
		return
	case *nas.ESMDataTransport:
		u.receivePacket(msg.EBI, msg.Data)
		return
	case *nas.ActivateDefaultBearerRequest:
		e = u.addBearer(defaultBearer(msg), &nas.ActivateDefaultBearerAccept{})
	case *nas.ActivateDedicatedBearerRequest:
		e = u.addDedicated(msg)
	case *nas.ModifyBearerRequest:
		e = u.modifyBearer(msg)
	case *nas.DeactivateBearerRequest:
		u.send(&nas.DeactivateBearerAccept{ESMHeader: nas.ESMHeader{EBI: msg.EBI}})
		e = Event{Bearer: u.removeBearer(msg.EBI, msg)}
	case *nas.PDNConnectivityReject:
		e = esmRefusal(msg.Cause, msg.Backoff)
	case *nas.PDNDisconnectReject:
		e = esmRefusal(msg.Cause, 0)
	case *nas.BearerResourceAllocationReject:
		e = esmRefusal(msg.Cause, msg.Backoff)
	case *nas.BearerResourceModificationReject:
		e = esmRefusal(msg.Cause, msg.Backoff)
	case *nas.ESMStatus:
		e = esmRefusal(msg.Cause, 0)
		e.Kind = Informed
	default:
		u.send(&nas.ESMStatus{ESMHeader: *msg.Header(), Cause: nas.ESMMessageTypeNonExistent})
		return
	}
	e.Message = msg
	if e.Kind != "" {
		u.radio.emit(e)
	}
	if msg.Header().PTI == u.pti {
		u.answered(e)
	}
}

func esmRefusal(cause nas.ESMCause, backoff nas.Timer3) Event {
	pause, _ := backoff.Duration()
	return Event{Err: &RejectError{ESM: cause, Backoff: pause}}
}

func defaultBearer(msg *nas.ActivateDefaultBearerRequest) Bearer {
	b := Bearer{EBI: msg.EBI, Default: msg.EBI, APN: msg.APN, Address: msg.Address, QoS: msg.QoS, AMBR: msg.AMBR, PCO: msg.PCO}
	if msg.EPCO != nil {
		b.PCO = msg.EPCO
	}
	return b
}

func (u *ue) bearer(ebi eps.EBI) *Bearer {
	for i := range u.bearers {
		if u.bearers[i].EBI == ebi {
			return &u.bearers[i]
		}
	}
	return nil
}

// addBearer takes b in place of any that has its identity (6.4.1.5).
func (u *ue) addBearer(b Bearer, accept nas.ESMMessage) Event {
	if old := u.bearer(b.EBI); old != nil {
		*old = b
	} else {
		u.bearers = append(u.bearers, b)
	}
	accept.Header().EBI = b.EBI
	u.send(accept)
	return Event{Kind: BearerAdded, Bearer: b}
}

func (u *ue) addDedicated(msg *nas.ActivateDedicatedBearerRequest) Event {
	linked := u.bearer(msg.LinkedEBI)
	if linked == nil || linked.Default != linked.EBI {
		u.send(&nas.ActivateDedicatedBearerReject{ESMHeader: nas.ESMHeader{EBI: msg.EBI}, Cause: nas.ESMInvalidEBI})
		return Event{Kind: Discarded, Err: ErrNoBearer}
	}
	b := *linked
	b.EBI, b.QoS, b.TFT = msg.EBI, msg.QoS, msg.TFT
	return u.addBearer(b, &nas.ActivateDedicatedBearerAccept{})
}

func (u *ue) modifyBearer(msg *nas.ModifyBearerRequest) Event {
	header, b := nas.ESMHeader{EBI: msg.EBI}, u.bearer(msg.EBI)
	if b == nil {
		u.send(&nas.ModifyBearerReject{ESMHeader: header, Cause: nas.ESMInvalidEBI})
		return Event{Kind: Discarded, Err: ErrNoBearer}
	}
	b.QoS, b.AMBR = cmp.Or(msg.QoS, b.QoS), cmp.Or(msg.AMBR, b.AMBR)
	if msg.TFT != nil {
		b.TFT = msg.TFT
	}
	u.send(&nas.ModifyBearerAccept{ESMHeader: header})
	return Event{Kind: BearerChanged, Bearer: *b}
}

// removeBearer drops a bearer and those linked to it. cause may be nil.
func (u *ue) removeBearer(ebi eps.EBI, cause nas.Message) (removed Bearer) {
	u.bearers = slices.DeleteFunc(u.bearers, func(b Bearer) bool {
		if b.EBI == ebi {
			removed = b
		} else if b.Default != ebi {
			return false
		}
		u.radio.emit(Event{Kind: BearerRemoved, Bearer: b, Message: cause})
		return true
	})
	return removed
}

func (u *ue) bearerStatus() nas.BearerStatus {
	status := nas.NewBearerStatus()
	for _, b := range u.bearers {
		status = status.With(b.EBI)
	}
	return status
}

// keepBearers drops the bearers that the network does not have, if it has said which it has.
func (u *ue) keepBearers(status nas.BearerStatus) {
	for ebi := eps.MinEBI; ebi <= eps.MaxEBI && status != 0; ebi++ {
		if !status.Has(ebi) {
			u.removeBearer(ebi, nil)
		}
	}
}
