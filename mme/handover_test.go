package mme

import (
	"slices"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/seghas"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

var (
	sgwForwarding = eps.Tunnel{Addr: sgwAddr, TEID: 0xf0}
	someStatus, _ = s1ap.NewStatusContainer([]s1ap.BearerStatus{{ID: 5}})
)

// tunnel differs for each cell.
func (c *cell) tunnel(ebi eps.EBI) eps.Tunnel {
	return eps.Tunnel{Addr: c.remote().Addr(), TEID: eps.TEID(ebi)}
}

// twoCells returns a connected device, and another cell in its area.
func twoCells(t *testing.T, change ...func(*Config)) (*rig, *modem, *cell) {
	r := newRig(t, change...)
	u, other := r.newModem(0), r.newCell(2, r.cell.tai, false)
	u.attach()
	r.ladder, r.sgw.got, r.cell.common, other.common = nil, nil, nil, nil
	return r, u, other
}

// nh walks the chain as the device would (TS 33.401 A.4).
func (u *modem) nh(steps int) s1ap.SecurityContext {
	key := [32]byte(u.security.KASME.KeNB(u.keyCount))
	for range steps {
		key = aka.KDF(u.security.KASME[:], 0x12, key[:])
	}
	return s1ap.SecurityContext{NCC: uint8(steps % 8), NH: key}
}

func (u *modem) enter(c *cell, ids s1ap.UEIDs) {
	delete(u.cell.devices, u.ids.ENBUEID)
	u.rig, u.cell, u.ids, c.devices[ids.ENBUEID] = c.rig, c, ids, u
}

func (u *modem) pathSwitch(to *cell, ebis ...eps.EBI) *s1ap.PathSwitchRequest {
	to.lastID++
	u.enter(to, s1ap.UEIDs{MMEUEID: u.ids.MMEUEID, ENBUEID: to.lastID})
	req := &s1ap.PathSwitchRequest{
		UEIDs: u.ids, TAI: to.tai, ECGI: eps.ECGI{PLMN: to.tai.PLMN, Cell: 2},
		Algorithms: s1ap.CapabilitiesFromNAS(u.request.Capability.EEAs(), u.request.Capability.EIAs()),
	}
	for _, ebi := range ebis {
		req.ERABs = append(req.ERABs, s1ap.ERABTunnel{ID: ebi, Tunnel: to.tunnel(ebi)})
	}
	return req
}

func (u *modem) required(to *cell) *s1ap.HandoverRequired {
	return &s1ap.HandoverRequired{UEIDs: u.ids, Cause: s1ap.CauseHandoverDesirable, Target: s1ap.SelectedENB{ENB: to.enb.id, TAI: to.tai}, Container: []byte{1}}
}

// admit answers the Handover Request that has come, and takes those bearers.
func (c *cell) admit(ebis ...eps.EBI) (*s1ap.HandoverRequest, s1ap.UEIDs) {
	c.rig.Helper()
	req := take[s1ap.HandoverRequest](c.rig, &c.common)
	c.lastID++
	ack := &s1ap.HandoverRequestAcknowledge{UEIDs: s1ap.UEIDs{MMEUEID: req.MMEUEID, ENBUEID: c.lastID}, Container: []byte{2}}
	for _, ebi := range ebis {
		ack.ERABs = append(ack.ERABs, s1ap.ERABAdmitted{ID: ebi, Tunnel: c.tunnel(ebi), Downlink: c.tunnel(ebi)})
	}
	c.send(ack)
	return req, ack.UEIDs
}

// prepare takes a handover as far as its command, and returns the ids at the target.
func (u *modem) prepare(to *cell) s1ap.UEIDs {
	u.rig.Helper()
	u.cell.send(u.required(to))
	_, ids := to.admit(5)
	hearS1[s1ap.HandoverCommand](u)
	return ids
}

func (u *modem) arrive(c *cell, ids s1ap.UEIDs) {
	u.enter(c, ids)
	c.send(&s1ap.HandoverNotify{UEIDs: ids, TAI: c.tai, ECGI: eps.ECGI{PLMN: c.tai.PLMN, Cell: 2}})
}

// released confirms the release of a connection that has no device.
func (c *cell) released(cause s1ap.Cause) {
	c.rig.Helper()
	command := take[s1ap.UEContextReleaseCommand](c.rig, &c.common)
	check.Is(c.rig, "the cause of the release", command.Cause, cause)
	c.send(&s1ap.UEContextReleaseComplete{UEIDs: command.UEIDs})
}

// tidy checks that nothing of a handover is left.
func (r *rig) tidy(connections int) {
	r.Helper()
	m := r.mobility
	check.Is(r, "handovers and connections", [2]int{m.open + len(m.byTEID) + len(m.arriving) + len(m.gatherings), len(r.conns)}, [2]int{0, connections})
	check.Is(r, "forwarding tunnels", r.count("Create Indirect")-r.count("Delete Indirect"), 0)
}

func TestPathSwitchWalksTheKeyChain(t *testing.T) {
	r, u, other := twoCells(t)
	for i := range 10 {
		to := [...]*cell{other, r.cell}[i%2]
		to.send(u.pathSwitch(to, 5))
		ack := hearS1[s1ap.PathSwitchRequestAcknowledge](u)
		check.Is(t, "the next hop", ack.Security, u.nh(2+i))
		check.Is(t, "the correction", ack.Algorithms, s1ap.SecurityCapabilities{})
		check.Is(t, "the downlink", take[gtp.ModifyBearerRequest](t, &r.sgw.got).Bearers[0].ENB, to.tunnel(5))
	}
	r.tidy(1)
	u.stillWorks()
}

func TestPathSwitchCorrectsTheTarget(t *testing.T) {
	r, u, other := twoCells(t)
	r.sgw.request(testIMSI, wantsVoice)
	voice := u.acceptDedicated()
	req := u.pathSwitch(other, 5, 9)
	own := req.Algorithms
	req.Algorithms.Encryption = 0
	other.send(req)
	ack := hearS1[s1ap.PathSwitchRequestAcknowledge](u)
	check.Is(t, "the algorithms", ack.Algorithms, own)
	check.Is(t, "the bearer to release", ack.ToRelease[0].ID, 9)
	check.Is(t, "the bearer that was not switched", take[gtp.DeleteBearerCommand](t, &r.sgw.got).Bearers[0].EBI, voice)
	r.reported("bidding down")
}

func TestPathSwitchFailures(t *testing.T) {
	for name, ebis := range map[string][]eps.EBI{"no default bearer": {6}, "a bearer twice": {5, 5}} {
		t.Run(name, func(t *testing.T) {
			r, u, other := twoCells(t)
			other.send(u.pathSwitch(other, ebis...))
			hearS1[s1ap.PathSwitchRequestFailure](u)
			hear[nas.NetworkDetachRequest](u)
			r.empty()
		})
	}
	t.Run("an unknown connection", func(t *testing.T) {
		_, u, other := twoCells(t)
		req := new(*u).pathSwitch(other, 5)
		req.MMEUEID++
		u.cell.devices[u.ids.ENBUEID], other.devices = u, nil
		other.send(req)
		check.Is(t, "the cause", take[s1ap.PathSwitchRequestFailure](t, &other.common).Cause, s1ap.CauseUnknownMMEUEID)
		u.stillWorks()
	})
	t.Run("a silent gateway", func(t *testing.T) {
		r, u, other := twoCells(t)
		r.sgw.silent = true
		other.send(u.pathSwitch(other, 5))
		r.wait(10 * time.Second)
		hearS1[s1ap.PathSwitchRequestFailure](u)
		u.released()
		r.tidy(0)
	})
}

func TestS1Handover(t *testing.T) {
	r, u, target := twoCells(t)
	source := u.cell
	source.send(u.required(target))
	req, ids := target.admit(5)
	check.Is(t, "the next hop", req.Security, u.nh(2))
	check.Is(t, "where the gateway forwards", take[gtp.CreateForwardingTunnelRequest](t, &r.sgw.got).Bearers[0].ENBDownlink, target.tunnel(5))
	check.Is(t, "where the source forwards", hearS1[s1ap.HandoverCommand](u).Forwarding[0].Downlink, sgwForwarding)
	source.send(&s1ap.ENBStatusTransfer{UEIDs: u.ids, Container: someStatus})
	check.Is(t, "who gets the status", take[s1ap.MMEStatusTransfer](t, &target.common).UEIDs, ids)
	u.arrive(target, ids)
	check.Is(t, "the downlink", take[gtp.ModifyBearerRequest](t, &r.sgw.got).Bearers[0].ENB, target.tunnel(5))
	u.send(&nas.TAURequest{Type: nas.TAUpdate, KSI: u.security.KSI, OldGUTI: u.guti})
	hear[nas.TAUAccept](u)
	r.wait(time.Second)
	source.released(s1ap.CauseSuccessfulHandover)
	r.tidy(1)
	r.golden("handover-s1")
	u.stillWorks()
}

func TestAHandoverClearsWhatTheLastOneLeft(t *testing.T) {
	r, u, other := twoCells(t)
	u.arrive(other, u.prepare(other))
	r.sgw.got = nil
	ids := u.prepare(r.cell)
	r.cell.released(s1ap.CauseSuccessfulHandover)
	check.Is(t, "the first request", r.sgw.got[0].Type(), (&gtp.DeleteForwardingTunnelRequest{}).Type())
	u.arrive(r.cell, ids)
	r.wait(time.Second)
	other.released(s1ap.CauseSuccessfulHandover)
	r.tidy(1)
}

func TestNASMayOvertakeTheNotify(t *testing.T) {
	_, u, target := twoCells(t)
	ids := u.prepare(target)
	u.enter(target, ids)
	u.send(&nas.TAURequest{Type: nas.TAUpdate, KSI: u.security.KSI, OldGUTI: u.guti})
	check.Is(t, "answers before the device has arrived", len(u.inbox), 0)
	u.arrive(target, ids)
	hear[nas.TAUAccept](u)
}

func TestTheSGWWaitsForAHandover(t *testing.T) {
	r, u, target := twoCells(t)
	ids := u.prepare(target)
	r.sgw.request(testIMSI, wantsVoice)
	r.sgw.request(testIMSI, &gtp.DeleteBearerRequest{EBIs: []eps.EBI{9}})
	check.Is(t, "what has been done meanwhile", len(u.s1)+r.count("Delete Bearer Response"), 0)
	u.arrive(target, ids)
	u.acceptDedicated()
	check.Is(t, "the bearer's creation", take[gtp.CreateBearerResponse](t, &r.sgw.got).Cause, gtp.RequestAccepted)
	take[gtp.DeleteBearerResponse](t, &r.sgw.got)
}

func TestBearersThatTheTargetRefusesEnd(t *testing.T) {
	r, u, target := twoCells(t)
	r.sgw.request(testIMSI, wantsVoice)
	voice := u.acceptDedicated()
	u.cell.send(u.required(target))
	_, ids := target.admit(5)
	check.Is(t, "what the source should release", hearS1[s1ap.HandoverCommand](u).ToRelease[0].ID, voice)
	u.arrive(target, ids)
	check.Is(t, "what the gateway should delete", take[gtp.DeleteBearerCommand](t, &r.sgw.got).Bearers[0].EBI, voice)
}

func TestFailedHandoversLeaveTheDeviceWhereItWas(t *testing.T) {
	for name, fail := range map[string]func(*rig, *modem, *cell){
		"an unknown target": func(r *rig, u *modem, target *cell) {
			req := u.required(target)
			req.Target.ENB.ID = 99
			u.cell.send(req)
			check.Is(r, "the cause", hearS1[s1ap.HandoverPreparationFailure](u).Cause, s1ap.CauseUnknownTargetID)
		},
		"no bearer at the source": func(r *rig, u *modem, target *cell) {
			b := r.byIMSI[testIMSI].bearer(5)
			tunnel := b.enb
			b.enb = eps.Tunnel{}
			u.cell.send(u.required(target))
			hearS1[s1ap.HandoverPreparationFailure](u)
			b.enb = tunnel
		},
		"a refusal, twice": func(r *rig, u *modem, target *cell) {
			for i := range 2 {
				u.cell.send(u.required(target))
				req := take[s1ap.HandoverRequest](r, &target.common)
				check.Is(r, "the next hop", req.Security, u.nh(2+i))
				target.send(&s1ap.HandoverFailure{MMEUEID: req.MMEUEID, Cause: s1ap.CauseCellNotAvailable})
				check.Is(r, "the cause", hearS1[s1ap.HandoverPreparationFailure](u).Cause, s1ap.CauseCellNotAvailable)
				check.Is(r, "who is released", take[s1ap.UEContextReleaseCommand](r, &target.common).MMEUEID, req.MMEUEID)
			}
		},
		"no default bearer": func(_ *rig, u *modem, target *cell) {
			u.cell.send(u.required(target))
			target.admit(6)
			hearS1[s1ap.HandoverPreparationFailure](u)
			target.released(s1ap.CauseHandoverCancelled)
		},
		"a cancel": func(_ *rig, u *modem, target *cell) {
			u.prepare(target)
			u.cell.send(&s1ap.HandoverCancel{UEIDs: u.ids, Cause: s1ap.CauseHandoverCancelled})
			hearS1[s1ap.HandoverCancelAcknowledge](u)
			target.released(s1ap.CauseHandoverCancelled)
		},
		"a silent target": func(r *rig, u *modem, target *cell) {
			u.cell.send(u.required(target))
			r.wait(time.Minute)
			hearS1[s1ap.HandoverPreparationFailure](u)
		},
		"a device that never arrives": func(r *rig, u *modem, target *cell) {
			u.prepare(target)
			r.wait(r.cfg.Handover.Timeout)
			target.released(s1ap.CauseHandoverCancelled)
		},
		"a target that goes away": func(r *rig, u *modem, target *cell) {
			u.cell.send(u.required(target))
			r.dropENB(target.enb, "gone")
			r.settle()
			hearS1[s1ap.HandoverPreparationFailure](u)
		},
		"a target that resets": func(_ *rig, u *modem, target *cell) {
			u.prepare(target)
			target.send(&s1ap.Reset{Cause: s1ap.CauseOMIntervention})
		},
	} {
		t.Run(name, func(t *testing.T) {
			r, u, target := twoCells(t)
			fail(r, u, target)
			r.tidy(1)
			u.stillWorks()
			u.detach()
			r.empty()
		})
	}
}

func TestASourceThatGoesAway(t *testing.T) {
	for _, arrived := range []bool{false, true} {
		r, u, target := twoCells(t)
		ids := u.prepare(target)
		if arrived {
			u.arrive(target, ids)
		}
		r.dropENB(r.cell.enb, "gone")
		r.settle()
		if !arrived {
			target.released(s1ap.CauseHandoverCancelled)
			u.cell = target
			u.resume()
		}
		r.tidy(1)
		u.stillWorks()
	}
}

// A device finds its key by NCC alone, so the chain must never be eight steps ahead of it.
func TestFailedHandoversCannotWrapTheChain(t *testing.T) {
	r, u, target := twoCells(t)
	var last s1ap.SecurityContext
	for u.cell.send(u.required(target)); len(u.s1) == 0; u.cell.send(u.required(target)) {
		req := take[s1ap.HandoverRequest](t, &target.common)
		last = req.Security
		target.send(&s1ap.HandoverFailure{MMEUEID: req.MMEUEID, Cause: s1ap.CauseCellNotAvailable})
		hearS1[s1ap.HandoverPreparationFailure](u)
	}
	check.Is(t, "the last key given out", last, u.nh(6))
	r.reported("spent its key chain")
	hearS1[s1ap.HandoverPreparationFailure](u)
	u.released()
	u.resume()
	u.cell.send(u.required(target))
	check.Is(t, "the first key of the new chain", take[s1ap.HandoverRequest](t, &target.common).Security, u.nh(2))
}

func (c *cell) sendBundle(messages ...s1ap.Message) {
	var link seghas.Link
	for _, msg := range messages {
		pdu, err := s1ap.Append(nil, msg)
		check.NoError(c.rig, err)
		link.Add(seghas.Round{RID: group.RID{1}}, group.Share{}, seghas.Item{PDU: pdu, X: group.Share{9}})
	}
	c.send(&s1ap.PrivateMessage{IEs: []s1ap.PrivateIE{{ID: c.rig.groups.oid, Value: link.Flush(c.rig.now)[0]}}})
}

func TestBundlesAreForConfiguredENBsAndHandoversOnly(t *testing.T) {
	r, u, target := twoCells(t, func(c *Config) { c.Handover.SEGHASENBs = []uint32{1} })
	target.sendBundle(new(*u).pathSwitch(target, 5))
	r.reported("not under handover.seghas_enbs")
	u.cell.devices[u.ids.ENBUEID] = u
	u.cell.sendBundle(&s1ap.Reset{Cause: s1ap.CauseOMIntervention}, u.required(target))
	r.reported("no part of a handover")
	target.admit(5) // which came alone

	bundles, err := new(seghas.Link).Receive(r.now, take[s1ap.PrivateMessage](t, &u.cell.common).IEs[0].Value)
	check.NoError(r, err)
	command, err := s1ap.Decode(bundles[0].Items[0].PDU)
	check.NoError(r, err)
	check.Is(t, "the answer", s1ap.Name(command), "HandoverCommand")
	check.Is(t, "its Y", bundles[0].Y, group.Share{})
	check.Is(t, "bundles to the stock eNB", slices.ContainsFunc(target.common, func(m s1ap.Message) bool { return s1ap.Name(m) == "PrivateMessage" }), false)
}
