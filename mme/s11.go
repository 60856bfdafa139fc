package mme

import (
	"errors"
	"fmt"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/trace"
)

const (
	// sgwWindow is how many requests a gateway has outstanding. More would
	// overflow its socket when an eNB goes down with all its devices.
	sgwWindow = 512
	// maxCalls bounds the requests that one device has queued.
	maxCalls = 64
)

// s11Queue sends a device's requests one at a time, since over UDP a later one
// could overtake an earlier one that had to be retransmitted.
type s11Queue struct {
	sgw   *sgw
	calls []s11Call // the first is outstanding, or waits for the window
}

// s11Call is built when its turn comes, from the state at that time.
type s11Call struct {
	// build returns nil if the request is no longer needed.
	build func() (eps.TEID, gtp.Message)
	// done, if set, gets the answer or why there is none.
	done func(*gtp.Incoming, error)
	// aside is for a request that a sound gateway may never answer. Once it is
	// sent, nothing waits for it.
	aside bool
}

func (m *core) call(d *device, call s11Call) {
	if len(d.s11.calls) >= maxCalls {
		if call.done != nil {
			m.post(func() { call.done(nil, gtp.ErrBusy) })
		}
		return
	}
	d.s11.calls = append(d.s11.calls, call)
	if len(d.s11.calls) == 1 {
		d.s11.sgw.waiting = append(d.s11.sgw.waiting, d)
		m.feed(d.s11.sgw)
	}
}

// afterCalls runs f once the requests that d has queued have been answered.
func (m *core) afterCalls(d *device, f func()) {
	m.call(d, s11Call{
		build: func() (eps.TEID, gtp.Message) { m.post(f); return 0, nil },
		done:  func(*gtp.Incoming, error) { f() }, // if there is no room
	})
}

// feed fills a gateway's window.
func (m *core) feed(g *sgw) {
	for g.outstanding < sgwWindow && len(g.waiting) > 0 {
		d := g.waiting[0]
		g.waiting[0], g.waiting = nil, g.waiting[1:]
		call := d.s11.calls[0]
		teid, msg := call.build()
		if msg == nil || call.aside {
			m.nextCall(d)
		} else {
			g.outstanding++
		}
		if msg == nil {
			continue
		}
		m.step(d.imsi, trace.S11, true, msg.Type().String())
		began := m.now
		answered := func(in *gtp.Incoming, err error) {
			m.post(func() { m.callAnswered(d, g, call, msg.Type(), began, in, err) })
		}
		if err := m.gtp.Request(g.addr, teid, msg, answered); err != nil {
			answered(nil, err)
		}
	}
}

func (m *core) callAnswered(d *device, g *sgw, call s11Call, t gtp.Type, began time.Time, in *gtp.Incoming, err error) {
	if !call.aside {
		g.outstanding--
	}
	outcome := trace.Outcome{Link: trace.S11, Procedure: t.String(), Result: trace.Success, IMSI: d.imsi, Took: m.now.Sub(began)}
	if err != nil {
		if errors.Is(err, gtp.ErrTimeout) && !call.aside {
			m.sgwSilent(g.addr)
		}
		outcome.Result, outcome.Detail = resultTimeout, fmt.Sprintf("gateway %v: %v", g.addr, err)
	} else {
		g.down = false
		m.step(d.imsi, trace.S11, false, in.Type.String())
		if cause := causeIn(in.Message); !cause.Accepted() {
			outcome.Result, outcome.Detail = "refused", fmt.Sprintf("gateway %v: %v", g.addr, cause)
		}
	}
	m.hooks.Outcome(outcome)
	if call.done != nil {
		call.done(in, err)
	}
	if !call.aside {
		m.nextCall(d)
		m.feed(g)
	}
}

func (m *core) nextCall(d *device) {
	d.s11.calls[0] = s11Call{}
	d.s11.calls = d.s11.calls[1:]
	if len(d.s11.calls) == 0 {
		d.s11.calls = nil
	} else {
		d.s11.sgw.waiting = append(d.s11.sgw.waiting, d)
	}
}

// causeIn returns the cause of an answer. A triggered request counts as acceptance.
func causeIn(answer gtp.Message) gtp.Cause {
	switch answer := answer.(type) {
	case *gtp.CreateSessionResponse:
		return answer.Cause
	case *gtp.ModifyBearerResponse:
		return answer.Cause
	case *gtp.DeleteSessionResponse:
		return answer.Cause
	case *gtp.ReleaseAccessBearersResponse:
		return answer.Cause
	case *gtp.DeleteBearerFailureIndication:
		return answer.Cause
	case *gtp.BearerResourceFailureIndication:
		return answer.Cause
	case *gtp.CreateForwardingTunnelResponse:
		return answer.Cause
	}
	return gtp.RequestAccepted
}

// sgwTEID returns the gateway's name for the device, or zero if it has no session there.
func (d *device) sgwTEID() eps.TEID {
	for _, p := range d.pdns {
		if p.created {
			return p.sgwTEID
		}
	}
	return 0
}

func (m *core) notifySGW(d *device, msg gtp.Message) {
	m.step(d.imsi, trace.S11, true, msg.Type().String())
	if err := m.gtp.Notify(d.s11.sgw.addr, d.sgwTEID(), msg); err != nil {
		m.log.Warn("cannot send on S11", "imsi", d.imsi, "message", msg.Type(), "cause", err)
	}
}

func (m *core) reply(d *device, in *gtp.Incoming, msg gtp.Message) {
	m.replyTo(d, d.sgwTEID(), in, msg)
}

func (m *core) replyTo(d *device, teid eps.TEID, in *gtp.Incoming, msg gtp.Message) {
	m.step(d.imsi, trace.S11, true, msg.Type().String())
	if err := m.gtp.Reply(in, teid, msg); err != nil {
		m.log.Warn("cannot answer on S11", "imsi", d.imsi, "message", msg.Type(), "cause", err)
	}
}

// onGTP takes a request from a peer.
func (m *core) onGTP(in *gtp.Incoming) {
	if m.onS10(in) {
		return
	}
	d := m.byTEID[in.TEID]
	if d == nil || len(d.pdns) == 0 {
		m.gtp.Refuse(in, 0, gtp.ContextNotFound)
		return
	}
	m.step(d.imsi, trace.S11, false, in.Type.String())
	switch req := in.Message.(type) {
	case *gtp.DownlinkDataNotification:
		m.downlinkData(d, in, req)
	case *gtp.CreateBearerRequest:
		m.whenReachable(d, in, func() { m.createBearers(d, in, req) })
	case *gtp.UpdateBearerRequest:
		m.whenReachable(d, in, func() { m.updateBearers(d, in, req) })
	case *gtp.DeleteBearerRequest:
		m.afterHandover(d, in, func() { m.deleteBearers(d, in, req) })
	default:
		m.gtp.Refuse(in, d.sgwTEID(), gtp.ServiceNotSupported)
	}
}

func (m *core) whenReachable(d *device, in *gtp.Incoming, run func()) {
	teid := d.sgwTEID()
	m.reach(d, task{run, func(cause gtp.Cause) { m.gtp.Refuse(in, teid, cause) }})
}
