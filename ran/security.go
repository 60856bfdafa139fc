package ran

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/nas"
)

// keys is a device's security state.
type keys struct {
	security   nas.Security
	capability nas.UENetworkCapability // as last sent
	method     Method
	// keyCount is the uplink COUNT from which KeNB comes (TS 33.401 7.2.6).
	keyCount uint32
	kenb     aka.KeNB
	chain    chain

	fresh     *freshKey
	challenge *challenge
}

// freshKey is a KASME that Security Mode has yet to take into use.
type freshKey struct {
	kasme  aka.KASME
	ksi    nas.KSI
	method Method
}

// challenge answers a retransmission, which the card would refuse as stale (5.4.2.3).
type challenge struct {
	rand   aka.RAND
	autn   aka.AUTN
	answer device.Answer
}

func (u *ue) ksi() nas.KSI {
	if u.security.IsValid() {
		return u.security.KSI
	}
	return nas.NoKey
}

func (u *ue) passes(d nas.Direction, msg nas.Message) bool {
	return u.cfg.Filter == nil || u.cfg.Filter(d, msg)
}

// encode returns a plain message, or nil if it is lost or cannot be encoded.
func (u *ue) encode(msg nas.Message) []byte {
	if !u.passes(nas.Uplink, msg) {
		return nil
	}
	plain, err := nas.Append(make([]byte, 0, 64), msg)
	if err != nil {
		u.discard(err)
		return nil
	}
	return plain
}

// protect gives a plain message as much protection as the device has. h is the
// header to use before the connection is secured.
func (u *ue) protect(plain []byte, h nas.HeaderType) []byte {
	if plain == nil || !u.security.IsValid() {
		return plain
	}
	if u.secured && h != nas.CipheredNewContext {
		h = nas.Ciphered
	}
	const headerSize = 6
	pdu, err := u.security.Protect(make([]byte, 0, headerSize+len(plain)), h, plain, nas.Uplink)
	if err != nil {
		u.discard(err)
		return nil
	}
	return pdu
}

// initialMessage encodes and protects the first message of a procedure.
func (u *ue) initialMessage(msg nas.Message, h nas.HeaderType) []byte {
	u.request, u.keyCount = u.encode(msg), u.security.UplinkCount
	return u.protect(u.request, h)
}

func (u *ue) send(msg nas.Message) { u.sendPDU(u.protect(u.encode(msg), nas.Integrity)) }

func (u *ue) sendPDU(pdu []byte) {
	if pdu != nil && u.connected {
		u.radio.sendNAS(pdu)
	}
}

func (u *ue) discard(err error) { u.radio.emit(Event{Kind: Discarded, Err: err}) }

// receive checks a message from the network (4.4.4.2, 4.4.5), and acts on it.
func (u *ue) receive(pdu []byte) {
	frame, err := nas.Peek(pdu)
	plain := frame.Inner
	if err == nil && frame.Header != nas.Plain && frame.Header != nas.IntegrityNewContext {
		plain, _, err = u.security.Unprotect(nil, pdu, nas.Downlink)
	}
	if err != nil {
		u.discard(err)
		return
	}
	msg, err := nas.Decode(plain, nas.Downlink)
	if err != nil {
		if fault, due := errors.AsType[*nas.Error](err); due {
			u.send(fault.Status())
		}
		u.discard(err)
		return
	}
	command, isCommand := msg.(*nas.SecurityModeCommand)
	switch h := frame.Header; {
	case !u.passes(nas.Downlink, msg):
	case isCommand && h == nas.IntegrityNewContext:
		u.securityMode(command, pdu)
	case h == nas.Ciphered, h == nas.Integrity && (!u.secured || u.security.EEA == nas.EEA0):
		u.secured = true
		u.dispatch(msg)
	case h == nas.Plain && !u.secured && mayBePlain(msg):
		u.dispatch(msg)
	default:
		u.discard(fmt.Errorf("%w: %s", ErrUnprotected, nas.Name(msg)))
	}
}

func mayBePlain(msg nas.Message) bool {
	switch msg := msg.(type) {
	case *nas.IdentityRequest:
		return msg.Type == nas.IdentityIMSI
	case *nas.AuthenticationRequest, *nas.AuthenticationReject, *nas.DetachAccept:
		return true
	case *nas.AttachReject:
		return msg.Cause != nas.EMMNotAuthorizedForCSG
	case *nas.TAUReject:
		return msg.Cause != nas.EMMNotAuthorizedForCSG
	case *nas.ServiceReject:
		return msg.Cause != nas.EMMNotAuthorizedForCSG
	}
	return false
}

// identify is 5.4.4.3.
func (u *ue) identify(t nas.IdentityType) {
	if !u.maySendIMSI() {
		u.discard(ErrIMSIHidden)
		return
	}
	var id nas.Identity
	switch t {
	case nas.IdentityIMSI:
		id = nas.IMSIIdentity(u.cfg.Card.IMSI())
	case nas.IdentityIMEISV:
		id = nas.Identity{Type: t, IMEI: u.imeisv()}
	case nas.IdentityIMEI: // its check digit is sent as zero (TS 23.003 6.2.1)
		imei := u.imeisv()
		id = nas.Identity{Type: t, IMEI: imei[:min(len(imei), 14)] + "0"}
	}
	u.send(&nas.IdentityResponse{Identity: id})
}

// authenticate is 5.4.2.3 and 5.4.2.6.
func (u *ue) authenticate(req *nas.AuthenticationRequest) {
	answer, err := u.answerChallenge(req)
	if stale, ok := errors.AsType[*aka.SyncError](err); ok {
		u.refuseChallenge(&nas.AuthenticationFailure{Cause: nas.EMMSynchFailure, AUTS: stale.AUTS}, t3420)
		return
	}
	if err != nil {
		if errors.Is(err, aka.ErrMAC) {
			u.refuseChallenge(&nas.AuthenticationFailure{Cause: nas.EMMMACFailure}, t3418)
		} else if errors.Is(err, device.ErrNotEPS) {
			u.refuseChallenge(&nas.AuthenticationFailure{Cause: nas.EMMNonEPSAuthenticationUnacceptable}, t3418)
		}
		u.discard(err)
		return
	}
	if u.badChallenges > 0 && u.awaitsNetwork() {
		u.guardProcedure()
	}
	u.fresh, u.badChallenges = &freshKey{answer.KASME, req.KSI, ByAKA}, 0
	if answer.Grouped {
		u.fresh.method = ByScheme
	}
	if u.cfg.Faulty {
		res := answer.RES.Bytes()
		res[0] ^= 1
		answer.RES, _ = aka.NewRES(res) // the length is that of a RES
	}
	u.send(&nas.AuthenticationResponse{RES: answer.RES})
}

// refuseChallenge waits for a better one in place of the procedure's answer.
// After three in a row the network is not genuine (5.4.2.7 c to f).
func (u *ue) refuseChallenge(failure *nas.AuthenticationFailure, wait time.Duration) {
	u.send(failure)
	u.badChallenges++
	if u.badChallenges == 3 {
		u.abortConnection(ErrConnectionLost)
	} else if u.awaitsNetwork() {
		u.setGuard(procedureTimer, wait)
	}
}

func (u *ue) awaitsNetwork() bool { return u.proc != noProcedure && !u.paused && !u.closing }

func (u *ue) answerChallenge(req *nas.AuthenticationRequest) (device.Answer, error) {
	if u.cfg.Member != nil && u.proc == attaching {
		return u.answerAsMember(req)
	}
	if u.cfg.Member != nil && u.security.IsValid() {
		answer, err := u.cfg.Member.Refresh(u.now, u.tai.PLMN, u.security.KASME, u.keyCount, req.RAND, req.AUTN)
		if err == nil {
			return answer, nil
		}
	}
	if last := u.challenge; last != nil && last.rand == req.RAND && last.autn == req.AUTN {
		return last.answer, nil
	}
	if !req.AUTN.AMF().Separated() {
		return device.Answer{}, device.ErrNotEPS
	}
	card, err := u.cfg.Card.Authenticate(req.RAND, req.AUTN)
	if err != nil {
		return device.Answer{}, err
	}
	answer := device.Answer{RES: card.RES, KASME: aka.DeriveKASME(card.CK, card.IK, u.tai.PLMN, req.AUTN)}
	u.challenge = &challenge{req.RAND, req.AUTN, answer}
	return answer, nil
}

// authenticationRejected is 5.4.2.5.
func (u *ue) authenticationRejected() {
	if u.proc == noProcedure {
		u.proc = detaching
	}
	u.refused(ErrAuthentication)
}

// securityMode is 5.4.3.3.
func (u *ue) securityMode(cmd *nas.SecurityModeCommand, pdu []byte) {
	next, method, err := u.checkCommand(cmd, pdu)
	if err != nil {
		cause := nas.EMMSecurityModeRejected
		if errors.Is(err, ErrCapabilities) {
			cause = nas.EMMSecurityCapabilitiesMismatch
		}
		u.send(&nas.SecurityModeReject{Cause: cause})
		u.discard(err)
		return
	}
	complete := &nas.SecurityModeComplete{}
	if cmd.RequestIMEISV {
		complete.IMEISV = u.imeisv()
	}
	if cmd.HashMME != [8]byte{} && u.request != nil && cmd.HashMME != aka.HashMME(u.request) {
		complete.Replayed = u.request
		u.discard(ErrHashMME)
	}
	u.security, u.method, u.keyCount, u.secured = next, method, next.UplinkCount, true
	u.fresh, u.challenge = nil, nil
	if u.cfg.Member != nil && u.proc == attaching {
		u.cfg.Member.Secured()
	}
	u.sendPDU(u.protect(u.encode(complete), nas.CipheredNewContext))
}

// checkCommand returns the context that a genuine Security Mode Command takes into use.
func (u *ue) checkCommand(cmd *nas.SecurityModeCommand, pdu []byte) (next nas.Security, method Method, err error) {
	switch k := u.fresh; {
	case k != nil && k.ksi == cmd.KSI:
		next, method = nas.NewSecurity(k.kasme, cmd.KSI, cmd.EEA, cmd.EIA), k.method
	case u.security.IsValid() && u.security.KSI == cmd.KSI:
		next, method = u.security, u.method
		next.SetAlgorithms(cmd.EEA, cmd.EIA)
	default:
		return next, method, ErrUnknownKey
	}
	_, _, err = next.Unprotect(nil, pdu, nas.Downlink)
	if err != nil {
		return next, method, err
	}
	if !sameAlgorithms(cmd.Capability, u.capability.SecurityCapability("")) || !u.capability.HasEEA(cmd.EEA) || !u.capability.HasEIA(cmd.EIA) {
		return next, method, ErrCapabilities
	}
	return next, method, nil
}

// sameAlgorithms takes octets that are left out to be zero.
func sameAlgorithms(a, b nas.UESecurityCapability) bool {
	return strings.TrimRight(string(a), "\x00") == strings.TrimRight(string(b), "\x00")
}

// secureRadio stands for the RRC Security Mode procedure, which fails unless
// the eNB has the key that the device derives.
func (u *ue) secureRadio(key aka.KeNB) bool {
	own := u.security.KASME.KeNB(u.keyCount)
	if !u.security.IsValid() || subtle.ConstantTimeCompare(own[:], key[:]) != 1 {
		u.discard(ErrKeNB)
		return false
	}
	u.kenb, u.chain, u.secured = own, chain{last: own}, true
	return true
}
