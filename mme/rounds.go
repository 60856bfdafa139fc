package mme

import (
	"errors"
	"fmt"
	"slices"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/serving"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

// A round registers its members. Each whose proof has verified runs the ordinary attach on a
// relayed connection (relay.go), with these steps in place of authentication and Security Mode:
//
//	onCandidate  opens its request, and chooses the algorithms
//	register     gives it a context, and goes on in replaceContext (attach.go)
//	answer       puts Attach Accept or Attach Reject in the round's RESULT
//
// testdata/round.txt has a round.

// candidate is what the attach of a round's member has beside an ordinary one.
type candidate struct {
	*serving.Candidate
	mode       group.Mode
	imeisv     eps.IMEI
	algorithms group.Algorithms
	decided    bool // the engine has its outcome
}

// The ciphers and integrity algorithms that can protect a reject, first those that every member has.
var (
	roundCiphers   = []nas.EEA{nas.EEA2, nas.EEA1, nas.EEA3}
	roundIntegrity = []nas.EIA{nas.EIA2, nas.EIA1, nas.EIA3}
)

// tickRounds acts on the engine's output that concerns gateways.
func (m *core) tickRounds(out serving.Output) {
	for _, down := range out.ToGateways {
		m.toGroupGateway(down.To, down.Envelope)
	}
	for _, r := range out.Rounds {
		m.reportRound(r)
	}
	for _, revoke := range out.Revoked {
		if d := m.byIMSI[revoke.IMSI]; !revoke.Renewed && d != nil && d.conn != nil && d.conn.undecided() != nil {
			d.conn.refuseUnanswered(serving.ErrRevoked.Error())
		}
	}
	for _, up := range out.Uplinks {
		m.onUplinks(up)
	}
	for i := range out.Candidates {
		m.onCandidate(&out.Candidates[i])
	}
	m.tickedAt = m.withdrawals.count
	if m.groups.engine.HasOutput() {
		m.tickGroups()
	}
}

func (m *core) reportRound(r serving.Report) {
	if r.Err != nil {
		m.report("group round", 0, r.Started, "failed", fmt.Sprintf("a round of %d entries: %v", r.Entries, r.Err))
	} else {
		m.report("group round", 0, r.Started, trace.Success, "")
	}
}

// onCandidate begins the attach of a member whose proof has verified.
func (m *core) onCandidate(proven *serving.Candidate) {
	plmn, _ := proven.Round.Net.PLMN()
	c := &conn{core: m}
	c.moveToGateway(m.locateGateway(proven.Peer, plmn))
	p := c.begin(attachProcedure, uplink{})
	a := &attachment{conn: c, candidate: &candidate{Candidate: proven}}
	p.attach, p.imsi, p.batched, p.granted = a, proven.IMSI, true, true
	p.keyAt = m.tickedAt // what has been withdrawn in this turn, the engine may have heard of too late
	m.obtained.Add(1)

	malformed := a.openRequest()
	m.step(p.imsi, trace.S1, false, nas.Name(a.request))
	p.ksi, p.ueCapabilities = a.request.KSI, attachCapabilities(a.request)
	agreed := a.chooseAlgorithms()
	switch {
	case malformed != nil:
		c.reject(nas.EMMInvalidMandatoryInformation, malformed.Error())
	case !agreed:
		c.reject(nas.EMMSecurityCapabilitiesMismatch, "the member has none of the algorithms under security in the configuration, and a round never uses EEA0")
	case a.candidate.mode == group.Relayed && !p.ueCapabilities.network.Has(nas.UECPCIoT):
		c.reject(nas.EMMNoSuitableCells, "a relayed member needs control-plane CIoT")
	default:
		c.admitCandidate(a.request.LowPriority)
	}
}

// openRequest reads the member's box. After an error the request has as much as could be read.
func (a *attachment) openRequest() error {
	boxed, boxErr := group.OpenRequest(a.candidate.Key, a.candidate.Box)
	msg, err := a.core.codec.Decode(boxed.Attach, nas.Uplink)
	if fault, ok := errors.AsType[*nas.Error](err); ok {
		msg = fault.Partial
	}
	a.request, _ = msg.(*nas.AttachRequest)
	if a.request == nil {
		a.request, err = &nas.AttachRequest{KSI: nas.NoKey}, errors.New("its box holds no plain Attach Request")
	}
	a.candidate.mode, a.candidate.imeisv = boxed.Mode, boxed.IMEISV
	return errors.Join(boxErr, err)
}

// chooseAlgorithms derives the member's context, and reports false if the configuration does not allow
// its algorithms. They are then only for the reject: any that the member offers, or else those that it must have.
func (a *attachment) chooseAlgorithms() bool {
	offered, configured := a.request.Capability, &a.core.cfg.Security
	eea, eia, agreed := offered.Choose(configured.Ciphering, configured.Integrity)
	agreed = agreed && eea != nas.EEA0
	if !agreed {
		eea = roundCiphers[max(0, slices.IndexFunc(roundCiphers, offered.HasEEA))]
		eia = roundIntegrity[max(0, slices.IndexFunc(roundIntegrity, offered.HasEIA))]
	}
	a.candidate.algorithms = group.Algorithms{EEA: eea, EIA: eia, KSI: a.nextKSI()}
	a.proc.fresh = a.candidate.algorithms.Security(a.candidate.Key, a.candidate.Box)
	return agreed
}

// register takes the member's new key into use: its proof confirms that, as Security Mode Complete does.
func (a *attachment) register() {
	m, p, proven := a.core, a.proc, a.candidate
	challenged := proven.Challenged.Sub(m.started)
	if old := m.byIMSI[p.imsi]; old != nil && old.state != deregistered && old.heard > challenged {
		a.refuseUnanswered("its RESPONSE is late: it has a newer context, or has used its context since the CHALLENGE")
		return
	}
	if max(m.withdrawals.of[p.imsi], m.withdrawals.everyone) > p.keyAt {
		a.refuseUnanswered(serving.ErrRevoked.Error())
		return
	}
	d := a.takeKey(proven.imeisv)
	if d == nil {
		return
	}
	d.heard = challenged
	m.setRelay(d, &relay{group: proven.Round.Group, mode: proven.mode})
	a.replaceContext()
}

// undecided returns the candidate whose outcome the connection still owes the engine, or nil.
func (c *conn) undecided() *candidate {
	if c.proc == nil || c.proc.attach == nil || c.proc.attach.candidate == nil || c.proc.attach.candidate.decided {
		return nil
	}
	return c.proc.attach.candidate
}

// answer ends the round for a candidate, with the first message under its key or with none.
func (m *core) answer(c *candidate, item group.Item) {
	var outcome group.Outcome
	if item != nil {
		outcome = group.Outcome{Algorithms: c.algorithms, Item: item}
	}
	c.decided = true
	m.groups.engine.Decide(c.Place, outcome)
}

// leaveRound gives the empty answer to a candidate whose attach has ended without a message.
func (c *conn) leaveRound() {
	if proven := c.undecided(); proven != nil {
		c.core.answer(proven, nil)
	}
}

// refuseUnanswered ends an attach with the empty answer, on which the member keeps the context that it has.
func (c *conn) refuseUnanswered(why string) {
	c.finish(resultRefused, why)
	c.release(s1ap.CauseNormalRelease)
}

// awaitsFirstUplink reports whether a round has sent d its Attach Accept, and nothing has come under that key yet.
func (d *device) awaitsFirstUplink() bool { return d.accepted && d.conn != nil && d.conn.relayed() }

// completeRegistration takes any verified uplink for the Attach Complete that was lost or overtaken.
func (d *device) completeRegistration() {
	if d.awaitsFirstUplink() {
		a := d.conn.proc.attach
		a.answered()
		a.complete(true)
	}
}
