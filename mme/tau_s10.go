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

// fetchContext asks the MME that gave the device its GUTI, if that is a
// neighbour. The old MME checks the request's MAC (TS 23.401 5.3.3.2 steps 4 to 9).
func (u *areaUpdate) fetchContext(pdu []byte) bool {
	m := u.core
	old := m.neighbourNamed(u.request.OldGUTI.GUMMEI)
	if old == nil || pdu == nil || u.dev != nil {
		return false
	}
	if !u.inServedArea() || !u.admit(u.request.LowPriority) {
		return true
	}
	frame, _ := nas.Peek(pdu)
	wanted := u.await(theOldMME)
	req := &gtp.ContextRequest{GUTI: u.request.OldGUTI, TAURequest: pdu, Sender: m.ownS10(), RAT: gtp.EUTRAN, TargetPLMN: u.tai.PLMN}
	m.askS10(0, old.Address, 0, req, func(in *gtp.Incoming, err error) {
		var resp *gtp.ContextResponse
		if err == nil {
			resp = in.Message.(*gtp.ContextResponse)
			if !resp.Cause.Accepted() {
				err = fmt.Errorf("refused: %v", resp.Cause)
			}
		}
		switch wanted := wanted(); {
		case wanted && err == nil:
			u.takeContext(in, resp, frame.Sequence)
		case wanted:
			u.reject(nas.EMMUEIdentityCannotBeDerived, fmt.Sprintf("its old MME %v: %v", old.Address, err))
		case err == nil:
			m.gtp.Refuse(in, resp.Sender.TEID, gtp.RequestRejected)
		}
	})
	return true
}

func (u *areaUpdate) takeContext(in *gtp.Incoming, resp *gtp.ContextResponse, sequence uint8) {
	m := u.core
	d, err := m.unpack(transfer{imsi: resp.IMSI, mm: resp.MM, pdns: resp.PDNs, sgw: resp.SGW})
	if err == nil {
		d, err = u.adopt(d)
	}
	if err != nil {
		m.gtp.Refuse(in, resp.Sender.TEID, gtp.RequestRejected)
		u.reject(nas.EMMUEIdentityCannotBeDerived, err.Error())
		return
	}
	// This finds the request's COUNT whether the old MME gives that or the next.
	u.keyCount = d.security.UplinkCount - uint32(uint8(d.security.UplinkCount)-sequence)
	d.security.UplinkCount = max(d.security.UplinkCount, u.keyCount+1)
	d.dataWaiting = resp.Indication.Has(gtp.BufferedDataWaiting)
	u.proc.imsi, u.proc.verified, u.proc.ueCapabilities = d.imsi, true, d.updated(u.request)
	turn, adopted := u.turn, slices.Clone(d.pdns)
	m.whenStored(func() {
		m.claimSessions(d)
		m.afterCalls(d, func() { // any sooner, and a crash could leave its sessions with no MME
			// If they have all ended, we may never have claimed them. The old MME then hears
			// nothing, and so neither takes the key back nor leaves them to us.
			if slices.ContainsFunc(adopted, func(p *pdn) bool { return !p.ended }) {
				m.replyS10(d.imsi, in, resp.Sender.TEID, &gtp.ContextAcknowledge{Cause: gtp.RequestAccepted})
			}
		})
		if u.turn == turn {
			u.renewKey() // the old MME may not have asked the HSS since the card was replaced
		}
	})
}

// contextRequested gives a neighbour the context of a device that has proved itself there.
func (m *core) contextRequested(in *gtp.Incoming, req *gtp.ContextRequest) {
	d := m.byGUTI(req.GUTI)
	if d == nil || d.state != registered {
		m.gtp.Refuse(in, req.Sender.TEID, gtp.IMSINotKnown)
		return
	}
	m.step(d.imsi, trace.S10, false, in.Type.String())
	if err := m.checkUpdate(d, req); err != nil {
		m.gtp.Refuse(in, req.Sender.TEID, gtp.UserAuthenticationFailed)
		m.report(transferProcedure, d.imsi, time.Time{}, "refused", fmt.Sprintf("to MME %v: %v", in.Peer, err))
		return
	}
	if d.conn != nil {
		d.conn.release(s1ap.CauseNormalRelease)
	}
	t, l := m.beginTransfer(d)
	resp := &gtp.ContextResponse{Cause: gtp.RequestAccepted, IMSI: t.imsi, MM: t.mm, PDNs: t.pdns, SGW: t.sgw, Sender: m.ownS10()}
	if d.dataWaiting {
		resp.Indication = gtp.BufferedDataWaiting
	}
	m.whenTransferable(d, func() { m.sendContext(l, in, req.Sender.TEID, resp) })
}

// sendContext answers a Context Request, and learns from the acknowledgement whose the device is.
func (m *core) sendContext(l pendingTransfer, in *gtp.Incoming, teid eps.TEID, resp *gtp.ContextResponse) {
	d, began := l.dev, m.now
	if !l.open() { // it has been detached meanwhile
		m.gtp.Refuse(in, teid, gtp.IMSINotKnown)
		return
	}
	m.step(d.imsi, trace.S10, true, resp.Type().String())
	if err := m.gtp.Trigger(in, teid, resp, m.answerS10(d.imsi, func(ack *gtp.Incoming, err error) {
		switch {
		case err != nil: // it may be using the key all the same
			m.timeOutTransfer(l)
			m.report(transferProcedure, d.imsi, began, resultTimeout, fmt.Sprintf("to MME %v: %v", in.Peer, err))
		case ack.Message.(*gtp.ContextAcknowledge).Cause.Accepted():
			m.completeTransfer(l)
			m.report(transferProcedure, d.imsi, began, trace.Success, "")
		default:
			m.abortTransfer(l)
			m.report(transferProcedure, d.imsi, began, "refused", fmt.Sprintf("MME %v did not take it", in.Peer))
		}
	})); err != nil {
		m.abortTransfer(l)
		m.gtp.Refuse(in, teid, gtp.SystemFailure)
	}
}

// checkUpdate returns why the request does not show that d is at the asking MME.
func (m *core) checkUpdate(d *device, req *gtp.ContextRequest) error {
	if req.Indication.Has(gtp.MSValidated) && req.IMSI == d.imsi && d.security.IsValid() && !d.keyUnsafe {
		return nil // that MME has authenticated it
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
	if _, _, err := m.verify(d, req.TAURequest); err != nil || !d.keyUnsafe {
		return err
	}
	return errors.New("its stored COUNTs are in doubt, so it must be authenticated afresh")
}
