package hss

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
)

// A bar is refused as a missing subscription, which an MME makes cause 15. The
// other choice, 5004, often becomes cause 11, which the card remembers after
// the bar is lifted (TS 29.272 Annex A).
var (
	errBarredFromEPS = fmt.Errorf("%w: the subscriber is barred", diameter.UnknownEPSSubscription)
	errNoAPN         = fmt.Errorf("%w: the subscriber has no APN", diameter.UnknownEPSSubscription)
	errOnlyNonIP     = fmt.Errorf("%w: the subscriber has only Non-IP APNs, which the MME lacks", diameter.UnknownEPSSubscription)
	errOutsider      = fmt.Errorf("%w: the subscriber is relayed, but has left its group or is suspended", diameter.RATNotAllowed)
	errRestricted    = fmt.Errorf("%w: the subscription forbids this radio technology", diameter.RATNotAllowed)
)

// moveJob is a request that changes locations.
type moveJob struct {
	*request
	moves []store.Move
	// serve answers once they are durable.
	serve func(done []store.Move, why absence)
}

// absence is what it means that a subscriber is not in the database.
type absence int

const (
	notSubscribed absence = iota
	// allDeleted is an empty database that has had subscribers at the MME that asks.
	allDeleted
	// wrongDatabase is any other empty one.
	wrongDatabase
)

// result never tells an attach that the user is unknown while the database is
// empty. A device that is registered learns of its deletion even then.
func (a absence) result(flags s6a.ULRFlags) error {
	if a == wrongDatabase || a == allDeleted && flags&s6a.InitialAttach != 0 {
		return errNoSubscribers
	}
	return errUnknown
}

func (r *request) move(serve func([]store.Move, absence), moves ...store.Move) error {
	return enqueue(r.server, r.server.moves, &moveJob{r, moves, serve})
}

func (s *Server) relocate(jobs []*moveJob) {
	for len(jobs) > 0 {
		var moves []store.Move
		n := 0
		for ; n < len(jobs) && len(moves) < 4*maxBatch; n++ {
			moves = append(moves, jobs[n].moves...)
		}
		began := s.outbox.sequence.Load()
		err := s.fault(s.session.Relocate(s.ctx, moves))
		if err == nil {
			s.cancelPrevious(moves, began)
		}
		var served []store.Node
		empty := errors.Is(err, errNoSubscribers)
		if empty {
			served, err = s.session.MMEs(s.ctx)
			err = s.fault(err)
		}
		for _, job := range jobs[:n] {
			switch done := moves[:len(job.moves)]; {
			case err != nil:
				job.refuse(err)
			case !empty:
				job.serve(done, notSubscribed)
			case slices.Contains(served, job.origin()):
				job.serve(done, allDeleted)
			default:
				job.serve(done, wrongDatabase)
			}
			moves = moves[len(job.moves):]
		}
		jobs = jobs[n:]
	}
}

// cancelPrevious tells each MME that has lost a subscriber (TS 29.272 5.2.1.1.3).
func (s *Server) cancelPrevious(moves []store.Move, began uint64) {
	for i := range moves {
		m := &moves[i]
		if m.Kind != store.Register || !m.Done {
			continue
		}
		s.outbox.supersede(m.MME, m.IMSI, began)
		if m.Previous.Active() && !strings.EqualFold(m.Previous.MME.Host, m.MME.Host) {
			s.queueRequest(m.Previous.MME, cancellation(m.IMSI, s6a.MMEUpdate, 0))
		}
	}
}

func (r *request) registration(m *s6a.ULR) (store.Move, error) {
	move := store.Move{IMSI: m.IMSI, Kind: store.Register, MME: r.origin(), RAT: eps.NoWBEUTRAN, Group: m.Group}
	if m.RAT == s6a.NBIoT {
		move.RAT = eps.NoNBIoT
	}
	if err := r.rights.checkNetwork(s6a.Network{PLMN: m.VisitedPLMN}); err != nil {
		return move, err
	}
	return move, r.rights.admitMME(r.Origin)
}

func registrationError(m *store.Move, notFound error) error {
	switch {
	case m.Done:
		return nil
	case !m.Found:
		return notFound
	case m.Subscription.Barred:
		return errBarredFromEPS
	case len(m.Subscription.APNs) == 0:
		return errNoAPN
	case m.Outsider:
		return errOutsider
	case store.Admits(&m.Subscription, m.RAT):
		return errOnlyNonIP
	}
	return errRestricted
}

// ulr is Update Location (TS 29.272 5.2.1.1). It sends the subscription even if
// asked to skip it, since it may have changed while the MME was out of reach.
func (r *request) ulr(m *s6a.ULR) error {
	move, err := r.registration(m)
	if err != nil {
		return err
	}
	r.rights.noteUnsupported(r.Origin, m.Unsupported)
	move.Usable = func(s *eps.Subscription) bool {
		_, usable := m.Unsupported.Withhold(s)
		return usable
	}
	return r.move(func(done []store.Move, why absence) {
		if err := registrationError(&done[0], why.result(m.Flags)); err != nil {
			r.refuse(err)
			return
		}
		subscription, _ := m.Unsupported.Withhold(&done[0].Subscription)
		r.answer(&s6a.ULA{Subscription: subscription, KeyTag: done[0].Credentials.Tag()})
	}, move)
}

// groupUpdate is many ULRs, each with a result and an outcome of its own.
func (r *request) groupUpdate(m *s6a.GroupUpdate) error {
	moves, errs := make([]store.Move, 0, len(m.Updates)), make([]error, len(m.Updates))
	for i := range m.Updates {
		var move store.Move
		move, errs[i] = r.registration(&m.Updates[i])
		if errs[i] == nil {
			moves = append(moves, move)
		}
	}
	return r.move(func(done []store.Move, why absence) {
		results := make([]s6a.Updated, len(errs))
		for i, err := range errs {
			if err == nil {
				err = registrationError(&done[0], why.result(m.Updates[i].Flags))
				if err == nil {
					results[i].Subscription, results[i].KeyTag = &done[0].Subscription, done[0].Credentials.Tag()
				}
				done = done[1:]
			}
			results[i].IMSI, results[i].Result = m.Updates[i].IMSI, diameter.ResultOf(err)
			r.report("update-location", results[i].IMSI, err)
		}
		r.answer(&s6a.GroupUpdateAnswer{Results: results})
	}, moves...)
}

// pur is Purge UE (TS 29.272 5.2.1.3).
func (r *request) pur() error {
	if err := r.rights.checkLTE(); err != nil {
		return err
	}
	return r.move(func(done []store.Move, why absence) {
		switch {
		case !done[0].Found:
			r.refuse(why.result(0))
		case done[0].Done:
			r.answer(&s6a.PUA{Flags: s6a.FreezeMTMSI})
		default:
			r.answer(&s6a.PUA{})
		}
	}, store.Move{IMSI: r.imsi, Kind: store.Purge, MME: r.origin()})
}

// nor is Notification (TS 29.272 5.2.5.1). The HSS has no use for its content.
func (r *request) nor() error {
	if err := r.rights.checkLTE(); err != nil {
		return err
	}
	return r.later(func() (diameter.Body, error) {
		sub, err := r.server.lookup(r.imsi)
		if err == nil && !r.Origin.Host.Equal(diameter.Identity(sub.Location.MME.Host)) {
			err = fmt.Errorf("%w: the subscriber is not registered at %s", diameter.UnknownServingNode, r.Origin.Host)
		}
		return &s6a.NOA{}, err
	})
}
