package mme

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

// setupTimeout is how long an association may stay without an S1 Setup.
const setupTimeout = time.Minute

// enb is the other end of an association.
type enb struct {
	link  link
	id    s1ap.GlobalENBID
	name  string
	since time.Time
	// areas has the mode of each tracking area that both of us serve. It is nil until S1 Setup.
	areas map[eps.TAI]nas.Mode
	conns map[*conn]struct{}
	byID  map[s1ap.ENBUEID]*conn
	gone  bool
	timer timer
	// bundler is nil until it takes part in a group's handover.
	bundler *bundler
}

func newENB(l link) *enb {
	return &enb{link: l, conns: map[*conn]struct{}{}, byID: map[s1ap.ENBUEID]*conn{}}
}

// sendCommon sends a message that is about no one connection, on the stream
// that TS 36.412 7 reserves for those.
func (m *core) sendCommon(e *enb, msg s1ap.Message) {
	m.sends = append(m.sends, send{link: e.link, message: msg})
}

func (m *core) awaitS1Setup(e *enb) { m.after(&e.timer, setupTimeout, s1SetupTimeout{e}) }

// dropENB ends an association. Its devices go idle and stay registered.
func (m *core) dropENB(e *enb, why string) {
	if e.gone {
		return
	}
	m.log.Info("eNB gone", "enb", e.id, "name", e.name, "address", e.link.remote(), "connections", len(e.conns), "cause", why)
	m.unlist(e)
	e.gone = true
	m.timers.Stop(&e.timer)
	m.sends = append(m.sends, send{link: e.link})
}

// unlist forgets what an eNB said in its setup, and all its connections.
func (m *core) unlist(e *enb) {
	m.dropConns(e)
	m.setAreas(e, nil)
	m.groups.forgetS1Gateway(e)
	delete(m.load.enbs.told, e) // a setup ends the overload at the eNB (TS 36.413 8.7.3.1)
	if m.enbs[e.id] == e {
		delete(m.enbs, e.id)
	}
}

func (m *core) dropConns(e *enb) {
	byAge := func(a, b *conn) int { return int(int32(a.ids.MMEUEID - b.ids.MMEUEID)) }
	for _, c := range slices.SortedFunc(maps.Keys(e.conns), byAge) {
		c.drop()
	}
}

// onS1SetupRequest admits an eNB (TS 36.413 8.7.3). It replaces an older association
// with the same id, which after a cut in the backhaul may still look alive.
func (m *core) onS1SetupRequest(e *enb, req *s1ap.S1SetupRequest) {
	m.unlist(e)
	areas, cause, why := m.commonAreas(req.TAs)
	if !m.groups.mayUse(req.ENB.ID, e.link.remote().Addr()) {
		cause, why = s1ap.CauseMiscUnspecified, "its id is that of an S1 gateway, and its address is not in that one's from under groups.gateways"
	}
	if cause != 0 {
		m.sendCommon(e, &s1ap.S1SetupFailure{Cause: cause, TimeToWait: 10 * time.Second})
		m.report("s1 setup", 0, time.Time{}, trace.Result(cause.String()), fmt.Sprintf("eNB %v at %v: %s", req.ENB, e.link.remote(), why))
		m.awaitS1Setup(e)
		return
	}
	if old := m.enbs[req.ENB]; old != nil {
		m.log.Warn("an eNB id is set up again from another association; two eNBs may share it",
			"enb", req.ENB, "old_address", old.link.remote(), "new_address", e.link.remote())
		m.dropENB(old, "replaced")
	}
	e.id, e.name, e.since = req.ENB, req.Name, m.now
	m.enbs[e.id] = e
	m.groups.noteS1Gateway(e)
	m.setAreas(e, areas)
	m.timers.Stop(&e.timer)

	served := s1ap.ServedGUMMEIs{Groups: []eps.MMEGroupID{m.cfg.GroupID}, Codes: []eps.MMECode{m.cfg.Code}}
	for _, n := range m.cfg.Networks {
		served.PLMNs = append(served.PLMNs, n.PLMN)
	}
	m.sendCommon(e, &s1ap.S1SetupResponse{Name: m.cfg.Name, GUMMEIs: []s1ap.ServedGUMMEIs{served}, Capacity: m.cfg.Capacity})
	m.log.Info("eNB set up", "enb", e.id, "name", e.name, "address", e.link.remote())
	m.report("s1 setup", 0, time.Time{}, trace.Success, "")
}

// commonAreas returns the tracking areas of an eNB that we serve, or why there is none.
func (m *core) commonAreas(tas []s1ap.SupportedTA) (map[eps.TAI]nas.Mode, s1ap.Cause, string) {
	areas, cause := map[eps.TAI]nas.Mode{}, s1ap.CauseUnknownPLMN
	var offered []eps.TAI
	for _, ta := range tas {
		for _, plmn := range ta.PLMNs {
			tai := eps.TAI{PLMN: plmn, TAC: ta.TAC}
			switch {
			case m.cfg.serves(tai) && ta.NBIoT:
				areas[tai] = nas.NBS1
			case m.cfg.serves(tai):
				areas[tai] = nas.WBS1
			case m.cfg.network(plmn) != nil:
				cause = s1ap.CauseMiscUnspecified
			}
			offered = append(offered, tai)
		}
	}
	if len(areas) == 0 {
		return nil, cause, fmt.Sprintf("none of its tracking areas %v is under networks in the configuration", offered[:min(len(offered), 8)])
	}
	return areas, 0, ""
}

func (m *core) setAreas(e *enb, areas map[eps.TAI]nas.Mode) {
	for tai := range e.areas {
		m.areas[tai] = slices.DeleteFunc(m.areas[tai], func(other *enb) bool { return other == e })
	}
	e.areas = areas
	for tai := range areas {
		m.areas[tai] = append(m.areas[tai], e)
		m.resumePaging(tai)
	}
}

// onENBConfigurationUpdate is TS 36.413 8.7.4.
func (m *core) onENBConfigurationUpdate(e *enb, req *s1ap.ENBConfigurationUpdate) {
	if len(req.TAs) > 0 {
		areas, cause, why := m.commonAreas(req.TAs)
		if cause != 0 {
			m.sendCommon(e, &s1ap.ENBConfigurationUpdateFailure{Cause: cause})
			m.report("enb configuration update", 0, time.Time{}, trace.Result(cause.String()), fmt.Sprintf("eNB %v: %s", e.id, why))
			return
		}
		m.setAreas(e, areas)
	}
	if req.Name != "" {
		e.name = req.Name
	}
	m.sendCommon(e, &s1ap.ENBConfigurationUpdateAcknowledge{})
}

// onENBConfigurationTransfer relays what one eNB tells another (TS 36.413 8.15).
func (m *core) onENBConfigurationTransfer(req *s1ap.ENBConfigurationTransfer) {
	if req.SON == nil {
		return
	}
	if target := m.transferTarget(req.SON.Target.ENB); target != nil {
		m.sendCommon(target, &s1ap.MMEConfigurationTransfer{SON: req.SON})
	}
}

// onReset drops the connections that an eNB has lost (TS 36.413 8.7.1.2.2).
func (m *core) onReset(e *enb, req *s1ap.Reset) {
	if len(req.Connections) == 0 {
		m.dropConns(e)
	}
	for _, ids := range req.Connections {
		if c := m.connOf(e, ids); c != nil {
			c.drop()
		}
	}
	m.sendCommon(e, &s1ap.ResetAcknowledge{Connections: req.Connections})
	m.report("reset", 0, time.Time{}, trace.Success, "")
}
