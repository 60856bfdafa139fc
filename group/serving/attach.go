package serving

import (
	"errors"
	"fmt"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
)

// Action is the next step of an attach.
type Action uint8

// The actions. Only after Wait and Challenge does the engine still hold the attempt.
const (
	// Wait for a Decision in an Output.
	Wait Action = iota
	// Challenge the device: send Authentication Request with RAND, AUTN and Envelope.
	Challenge
	// Secure the connection: send Security Mode Command under KASME, for IMSI.
	Secure
	// FallBack to EPS-AKA, with Identity Request if need be. Err says why.
	FallBack
	// Enrol the device: run EPS-AKA for IMSI with an AIR that bypasses any cache
	// and carries the Attach Request's envelope.
	Enrol
	// Resynchronise: run EPS-AKA for IMSI with an AIR that carries RAND and AUTS.
	Resynchronise
	// Busy: reject the attach for congestion.
	Busy
)

func (a Action) String() string {
	return [...]string{"wait", "challenge", "secure", "fall back", "enrol", "resynchronise", "busy"}[a]
}

// Decision tells the MME how an attach goes on. Each Action names the fields it sets.
type Decision struct {
	Conn   Conn
	Action Action
	// Scheme and Group are set once they are known.
	Scheme group.SchemeID
	Group  group.ID

	IMSI     eps.IMSI
	KASME    aka.KASME
	RAND     aka.RAND
	AUTN     aka.AUTN
	AUTS     aka.AUTS
	Envelope []byte
	Err      error
}

func (r *round) decision(a Action) Decision {
	return Decision{Conn: r.conn, Action: a, Scheme: r.Scheme, Group: r.Group}
}

func (r *round) failure(err error) Decision {
	d := fallBack(r.conn, err)
	d.Scheme, d.Group = r.Scheme, r.Group
	return d
}

func fallBack(conn Conn, err error) Decision {
	if errors.Is(err, ErrBusy) {
		return Decision{Conn: conn, Action: Busy, Err: err}
	}
	return Decision{Conn: conn, Action: FallBack, Err: err}
}

// Attach takes the envelope of an Attach Request: HELLO or ENROL. It
// replaces any attempt on the same connection.
func (e *Engine) Attach(now time.Time, conn Conn, serving eps.PLMN, envelope []byte) Decision {
	e.Abort(conn)
	m, err := group.ParseSingle(envelope)
	if err != nil {
		return fallBack(conn, err)
	}
	var d Decision
	switch content := m.Blocks[0].Content; {
	case m.Blocks[0].RID != group.RID{}:
		err = fmt.Errorf("%w %v: a round id without a gateway", group.ErrMalformed, m.Type)
	case m.Type == group.TypeHello:
		d, err = e.loneHello(now, conn, m.Scheme, group.LTE(serving), content)
	case m.Type == group.TypeEnrol:
		var enrol group.Enrol
		enrol, err = group.ParseEnrol(content)
		d = Decision{Action: Enrol, IMSI: enrol.IMSI}
	default:
		err = fmt.Errorf("%v in an Attach Request: %w", m.Type, ErrUnsupported)
	}
	if err != nil {
		return fallBack(conn, err)
	}
	d.Conn = conn
	return d
}

func (e *Engine) loneHello(now time.Time, conn Conn, id group.SchemeID, net group.Net, content []byte) (Decision, error) {
	scheme := e.schemes.ByID(id)
	if scheme == nil {
		return Decision{}, fmt.Errorf("scheme %d: %w", id, ErrUnsupported)
	}
	hello, err := group.ParseMemberHello(content, scheme)
	if err != nil {
		return Decision{}, err
	}
	var tags []group.Tag
	if hello.Tag != nil {
		tags = []group.Tag{*hello.Tag}
	}
	r := &round{Round: group.Round{Scheme: id, Group: hello.Group, Net: net}, scheme: scheme, conn: conn}
	return e.openAlone(now, r, hello.Entry, tags), nil
}

// openAlone starts a lone attempt.
func (e *Engine) openAlone(now time.Time, r *round, entry group.Entry, tags []group.Tag) Decision {
	if e.members >= e.cfg.Limits.Members {
		return fallBack(r.conn, ErrBusy)
	}
	e.attempts.Put(r.conn, r, now.Add(group.RoundLifetime))

	// A decision that comes at once is returned, not queued.
	queued := len(e.out.Decisions)
	e.open(now, r, []group.Entry{entry}, tags)
	if len(e.out.Decisions) == queued {
		return r.decision(Wait)
	}
	d := e.out.Decisions[queued]
	e.out.Decisions = e.out.Decisions[:queued]
	return d
}

// Response takes the RES of an Authentication Response. There is one try.
func (e *Engine) Response(now time.Time, conn Conn, res []byte) Decision {
	return e.conclude(now, conn, func(r *round, run *group.Run) Decision {
		if proof := r.scheme.Proof(r.Round, run, nil); len(res) != len(proof) || !proof.Equal(group.Tag(res)) {
			return r.failure(group.ErrForged)
		}
		d := r.decision(Secure)
		d.IMSI, d.KASME = run.IMSI, run.KASME
		return d
	})
}

// SyncFailure takes the AUTS of an Authentication Failure. For any other cause,
// call Abort and fall back.
func (e *Engine) SyncFailure(now time.Time, conn Conn, auts aka.AUTS) Decision {
	return e.conclude(now, conn, func(r *round, run *group.Run) Decision {
		resync, err := r.resync(run, auts)
		if err != nil {
			return r.failure(err)
		}
		d := r.decision(Resynchronise)
		d.IMSI, d.RAND, d.AUTS = resync.IMSI, resync.RAND, auts
		return d
	})
}

// conclude ends an attempt, and lets judge decide if it was waiting for an answer.
func (e *Engine) conclude(now time.Time, conn Conn, judge func(*round, *group.Run) Decision) Decision {
	r, ok := e.attempts.Get(conn)
	if !ok {
		return fallBack(conn, ErrTimeout)
	}
	defer e.end(r, nil)
	switch {
	case r.phase != challenged:
		return r.failure(fmt.Errorf("%w attempt: an answer before the challenge", group.ErrMalformed))
	case r.overdue(now):
		return r.failure(ErrTimeout)
	case r.runs[0].IMSI == 0:
		return r.failure(ErrRevoked)
	}
	return judge(r, &r.runs[0])
}

func (r *round) overdue(now time.Time) bool { return now.Sub(r.started) >= group.RoundLifetime }

// Abort forgets a connection's attempt, if it has one.
func (e *Engine) Abort(conn Conn) {
	if r, ok := e.attempts.Get(conn); ok {
		e.end(r, nil)
	}
}
