package mme

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

const transferProcedure = "context transfer"

// The new MME.

// arriveFrom begins the update of a device whose GUTI is a neighbour's.
func (u *trackingAreaUpdate) arriveFrom(old *Neighbour, pdu []byte) {
	if !u.inServedArea() {
		u.rejectArea()
		return
	}
	u.oldMME, u.protected = old, pdu
	u.admit(u.request.LowPriority)
}

// requestContext asks the MME that gave the device its GUTI, which checks the
// request's MAC (TS 23.401 5.3.3.2 steps 4 to 9).
func (u *trackingAreaUpdate) requestContext() {
	m, old, pdu := u.core, u.oldMME, u.protected
	frame, _ := nas.Peek(pdu)
	u.wait(awaitContextResponse)
	req := &gtp.ContextRequest{GUTI: u.request.OldGUTI, TAURequest: pdu, Sender: m.ownS10(), RAT: ratOf(u.mode), TargetPLMN: u.tai.PLMN, CIoT: gtp.NonIPOverSGi}
	m.requestGTP(old.Address, 0, req, &contextResponse{token: u.token(), oldMME: old.Address, sequence: frame.Sequence})
}

// onContextResponse takes the old MME's answer. A context that no update waits for any more is given back.
func (m *core) onContextResponse(e *contextResponse) {
	var resp *gtp.ContextResponse
	err := e.err
	if err == nil {
		resp = e.in.Message.(*gtp.ContextResponse)
		if !resp.Cause.Accepted() {
			err = fmt.Errorf("refused: %v", resp.Cause)
		}
	}
	if !e.token.current() {
		if err == nil {
			m.gtp.Refuse(e.in, resp.Sender.TEID, gtp.RequestRejected)
		}
		return
	}
	u := e.token.conn.proc.tau
	u.answered()
	if err != nil {
		u.reject(nas.EMMUEIdentityCannotBeDerived, fmt.Sprintf("its old MME %v: %v", e.oldMME, err))
	} else {
		u.takeContext(e.in, resp, e.sequence)
	}
}

func (u *trackingAreaUpdate) takeContext(in *gtp.Incoming, resp *gtp.ContextResponse, sequence uint8) {
	m := u.core
	d, err := m.unpack(transfer{imsi: resp.IMSI, msisdn: resp.MSISDN, mm: resp.MM, pdns: resp.PDNs, sgw: resp.SGW})
	if err == nil {
		d, err = u.adopt(d)
	}
	if err != nil {
		m.gtp.Refuse(in, resp.Sender.TEID, gtp.RequestRejected)
		u.reject(nas.EMMUEIdentityCannotBeDerived, err.Error())
		return
	}
	// The request's COUNT is the one nearest to the old MME's, which may not have counted it.
	u.keyCount = d.security.UplinkCount + uint32(int8(sequence-uint8(d.security.UplinkCount)))
	d.security.UplinkCount = max(d.security.UplinkCount, u.keyCount+1)
	d.dataWaiting = resp.Indication.Has(gtp.BufferedDataWaiting)
	u.proc.imsi, u.proc.verified, u.proc.ueCapabilities = d.imsi, true, d.updated(u.request)
	u.wait(awaitStored)
	m.whenStored(&incomingContext{core: m, dev: d, token: u.token(), response: in, teid: resp.Sender.TEID, adopted: slices.Clone(d.pdns)})
}

// incomingContext is a Context Response that has yet to be acknowledged.
type incomingContext struct {
	core     *core
	dev      *device
	token    token
	response *gtp.Incoming
	teid     eps.TEID // the old MME's
	adopted  []*pdn
}

// onStored moves the sessions to this MME. After renewKey the update goes on as any other, in reconcile.
func (t *incomingContext) onStored() {
	t.core.claimSessions(t.dev)
	t.core.call(t.dev, drainS11{t})
	if t.token.current() {
		t.token.conn.renewKey() // the old MME may not have asked the HSS since the card was replaced
	}
}

// onS11Drained acknowledges. Any sooner, and a crash could leave the sessions with no MME.
func (t *incomingContext) onS11Drained() {
	// If they have all ended, we may never have claimed them. The old MME then hears
	// nothing, and so neither takes the key back nor leaves them to us.
	if slices.ContainsFunc(t.adopted, func(p *pdn) bool { return !p.ended }) {
		t.core.replyS10(t.dev.imsi, t.response, t.teid, &gtp.ContextAcknowledge{Cause: gtp.RequestAccepted})
	}
}

// The old MME.

// outgoingContext is a Context Request that is being served.
type outgoingContext struct {
	core     *core
	pending  pendingTransfer
	request  *gtp.Incoming
	teid     eps.TEID // the new MME's
	response *gtp.ContextResponse
	waiting  waiting
}

// onContextRequest gives a neighbour the context of a device that has proved itself there.
func (m *core) onContextRequest(in *gtp.Incoming, req *gtp.ContextRequest) {
	d := m.byGUTI(req.GUTI)
	if d == nil || d.state != registered && !d.awaitsFirstUplink() {
		m.gtp.Refuse(in, req.Sender.TEID, gtp.IMSINotKnown)
		return
	}
	m.step(d.imsi, trace.S10, false, in.Type.String())
	if err := m.checkUpdate(d, req); err != nil {
		m.gtp.Refuse(in, req.Sender.TEID, gtp.UserAuthenticationFailed)
		m.report(transferProcedure, d.imsi, time.Time{}, "refused", fmt.Sprintf("to MME %v: %v", in.Peer, err))
		return
	}
	d.completeRegistration()
	m.hear(d)
	if !slices.ContainsFunc(d.pdns, func(p *pdn) bool { return takes(req, p.address.Type) }) {
		m.gtp.Refuse(in, req.Sender.TEID, gtp.RequestRejected)
		m.report(transferProcedure, d.imsi, time.Time{}, "refused", fmt.Sprintf("to MME %v, which does not support Non-IP", in.Peer))
		return
	}
	if d.conn != nil {
		d.conn.release(s1ap.CauseNormalRelease)
	}
	t, pending := m.beginTransfer(d)
	out := &outgoingContext{core: m, pending: pending, request: in, teid: req.Sender.TEID, response: m.answerWith(t, d, req), waiting: waiting{awaitStored, m.now}}
	m.mobility.leaving[d.imsi] = out
	m.whenStored(out)
}

// takes reports whether the MME that asks can serve a type of connection (TS 29.274 7.3.6).
func takes(req *gtp.ContextRequest, t eps.PDNType) bool {
	return t != eps.NonIP || req.CIoT&gtp.NonIPOverSGi != 0
}

func (m *core) answerWith(t transfer, d *device, req *gtp.ContextRequest) *gtp.ContextResponse {
	resp := &gtp.ContextResponse{
		Cause: gtp.RequestAccepted, IMSI: t.imsi, MSISDN: t.msisdn, MM: t.mm, SGW: t.sgw, Sender: m.ownS10(), TimeZone: m.timeZone(), RAT: ratOf(d.mode),
		PDNs: slices.DeleteFunc(t.pdns, func(c gtp.PDNConnection) bool { return !takes(req, c.Address.Type) }),
	}
	if (req.RAT == gtp.NBIoT) != (d.mode == nas.NBS1) {
		resp.MM.PagingCapability = nil // it is for the other radio
	}
	if d.dataWaiting {
		resp.Indication = gtp.BufferedDataWaiting
	}
	return resp
}

func (t *outgoingContext) onStored() {
	t.waiting = waiting{}
	t.core.call(t.pending.dev, drainS11{t})
}

// onS11Drained sends the Context Response.
func (t *outgoingContext) onS11Drained() {
	m := t.core
	if !t.pending.open() { // it has been detached meanwhile
		t.unlist()
		m.gtp.Refuse(t.request, t.teid, gtp.IMSINotKnown)
		return
	}
	t.waiting = waiting{awaitContextAcknowledge, m.now}
	m.step(t.pending.dev.imsi, trace.S10, true, t.response.Type().String())
	if err := m.gtp.Trigger(t.request, t.teid, t.response, m.callbackFor(&contextAcknowledge{context: t})); err != nil {
		t.unlist()
		m.endTransferHere(t.pending)
		m.gtp.Refuse(t.request, t.teid, gtp.SystemFailure)
	}
}

// onContextAcknowledge learns whose the device is.
func (t *outgoingContext) onContextAcknowledge(r gtpResult) {
	m, imsi, began, peer := t.core, t.pending.dev.imsi, t.waiting.since, t.request.Peer
	t.unlist()
	m.traceS10(imsi, r)
	switch {
	case r.err != nil: // it may be using the key all the same
		m.timeOutTransfer(t.pending)
		m.report(transferProcedure, imsi, began, resultTimeout, fmt.Sprintf("to MME %v: %v", peer, r.err))
	case r.in.Message.(*gtp.ContextAcknowledge).Cause.Accepted():
		t.complete(r.in.Message.(*gtp.ContextAcknowledge))
		m.report(transferProcedure, imsi, began, trace.Success, "")
	default:
		m.endTransferHere(t.pending)
		m.report(transferProcedure, imsi, began, "refused", fmt.Sprintf("MME %v did not take it", peer))
	}
}

// complete ends what the new MME has not taken over.
func (t *outgoingContext) complete(ack *gtp.ContextAcknowledge) {
	if !t.pending.open() {
		return
	}
	m, d := t.core, t.pending.dev
	for _, p := range slices.Clone(d.pdns) {
		if !takes(t.request.Message.(*gtp.ContextRequest), p.address.Type) {
			m.dropBearer(d, p.bearers[0])
		}
	}
	if ack.Indication.Has(gtp.SGWChange) {
		m.releaseOldSGW(t.pending)
	}
	m.completeTransfer(t.pending)
}

func (t *outgoingContext) unlist() {
	if leaving, imsi := t.core.mobility.leaving, t.pending.dev.imsi; leaving[imsi] == t {
		delete(leaving, imsi)
	}
}

// checkUpdate returns why the request does not show that d is at the asking MME.
func (m *core) checkUpdate(d *device, req *gtp.ContextRequest) error {
	if req.Indication.Has(gtp.MSValidated) && req.IMSI == d.imsi && d.security.IsValid() && !d.keyUnsafe {
		return nil // that MME has authenticated it
	}
	if d.isRelayed() {
		return errors.New("it is a relayed member, whose key is not for the radio")
	}
	trial := d.security
	plain, _, err := trial.Unprotect(nil, req.TAURequest, nas.Uplink)
	if err != nil {
		return err
	}
	msg, _ := m.codec.Decode(plain, nas.Uplink)
	if update, ok := msg.(*nas.TAURequest); !ok || update.OldGUTI != req.GUTI {
		return fmt.Errorf("the message is no update from GUTI %v", req.GUTI)
	}
	_, _, err = m.verify(d, req.TAURequest)
	if err != nil || !d.keyUnsafe {
		return err
	}
	return errors.New("its stored COUNTs are in doubt, so it must be authenticated afresh")
}
