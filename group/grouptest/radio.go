package grouptest

import (
	"errors"
	"slices"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/serving"
)

// This file stands in for NAS. On Radio, an Attach Request is its envelope, an
// Authentication Request is envelope || RAND || AUTN, and the answer is RES.

// Attach is how an attach went.
type Attach struct {
	Mode device.Mode
	// Decision is the engine's last.
	Decision serving.Decision
	// Ordinary says that EPS-AKA ran.
	Ordinary bool
	// In says that both ends hold KASME, which is what Security Mode would show.
	In    bool
	KASME aka.KASME
	// Err is the device's, if it did not answer.
	Err error
}

// Grouped reports whether the device got in by its scheme.
func (a Attach) Grouped() bool { return a.In && !a.Ordinary }

// Connect returns a new connection.
func (l *Lab) Connect() serving.Conn {
	l.lastConn++
	return l.lastConn
}

// Await returns d, or the decision that follows if d is to wait.
func (l *Lab) Await(d serving.Decision) serving.Decision {
	if d.Action != serving.Wait {
		return d
	}
	l.RunUntil(2*group.RoundLifetime, func() bool { return l.decisions[d.Conn].Action != serving.Wait })
	defer delete(l.decisions, d.Conn)
	return l.decisions[d.Conn]
}

// Offer sends the engine an Attach Request on a new connection, and awaits its decision.
func (l *Lab) Offer(envelope []byte) serving.Decision {
	return l.Await(l.Engine.Attach(l.Now, l.Connect(), PLMN, envelope))
}

func (m *Member) air(up bool, data []byte) []byte { return m.over(Radio, up, data) }

func (m *Member) over(link Link, up bool, data []byte) []byte {
	out := m.lab.tap(Packet{Link: link, Up: up, Member: m, Data: data})
	if len(out) > 0 {
		return out[0].Data
	}
	return nil
}

// Attach runs a whole attach over the member's own radio, with any fall back and enrolment.
func (m *Member) Attach() Attach {
	l := m.lab
	request := m.Device.Attach(l.Now, PLMN)
	a := Attach{Mode: request.Mode, Decision: l.Offer(m.air(true, request.Envelope))}
	if a.Decision.Action == serving.Challenge {
		m.challenge(&a)
	}
	switch d := a.Decision; d.Action {
	case serving.Secure:
		a.In = a.KASME == d.KASME && d.IMSI == m.IMSI
	case serving.Resynchronise:
		_ = l.HSS.subscribers[d.IMSI].resync(d.RAND, d.AUTS)
		m.ordinary(&a, false)
	case serving.FallBack, serving.Enrol:
		m.ordinary(&a, d.Action == serving.Enrol)
	}
	if a.In {
		m.Device.Secured()
		m.Converse(m.Device.Attached())
	}
	return a
}

func (m *Member) challenge(a *Attach) {
	l, d := m.lab, a.Decision
	b := m.air(false, slices.Concat(d.Envelope, d.RAND[:], d.AUTN[:]))
	n := len(b) - len(d.RAND) - len(d.AUTN)
	answer, err := m.Device.Authenticate(l.Now, aka.RAND(b[n:]), aka.AUTN(b[n+len(d.RAND):]), b[:n])
	if stale, ok := errors.AsType[*aka.SyncError](err); ok {
		a.Decision = l.Engine.SyncFailure(l.Now, d.Conn, stale.AUTS)
	} else if err != nil {
		a.Err = err
		a.Decision = l.Await(serving.Decision{Conn: d.Conn})
	} else {
		a.Err = nil
		res := m.air(true, answer.RES.Bytes())
		a.Decision, a.KASME = l.Engine.Response(l.Now, d.Conn, res), answer.KASME
	}
}

func (m *Member) ordinary(a *Attach, enrol bool) {
	v := m.lab.HSS.AIR(m.IMSI, enrol)
	answer, err := m.Device.Authenticate(m.lab.Now, v.RAND, v.AUTN, nil)
	a.Ordinary, a.KASME = true, answer.KASME
	a.In = err == nil && answer.RES.Equal(v.XRES) && answer.KASME == v.KASME
}

// Transport sends an envelope in Generic NAS Transport, and returns the answer or nil.
func (m *Member) Transport(envelope []byte) []byte {
	l, conn := m.lab, m.lab.Connect()
	_ = l.Engine.FromDevice(l.Now, conn, m.IMSI, PLMN, m.air(true, envelope))
	l.Settle()
	answer := l.toDevices[conn]
	delete(l.toDevices, conn)
	if answer == nil {
		return nil
	}
	return m.air(false, answer)
}

// Converse calls Transport until the device has no more to say.
func (m *Member) Converse(envelope []byte) {
	for envelope != nil {
		envelope, _ = m.Device.Receive(m.lab.Now, Net, m.Transport(envelope))
	}
}
