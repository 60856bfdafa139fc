package hss

import (
	"testing"
	"time"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/home"
	"github.com/covey-epc/covey/group/keytree"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/internal/check"
)

// age backdates a member's enrolment.
func age(t testing.TB, s *Server, m *member, by time.Duration) {
	t.Helper()
	check.NoError(t, s.session.Enrol(t.Context(), m.card.IMSI(), m.Group, store.Enrolment{KD: m.kd, At: time.Now().Add(-by)}))
}

// renewal runs the card, and returns the member as it will be once its proof is welcomed.
func (p *peer) renewal(m *member) *member {
	id := m.card.IMSI()
	challenge := check.Must(group.ParseEnrolChallenge(p.expect(group.Enrol{IMSI: id}, group.TypeEnrolChallenge)))
	got, next := check.Must(m.card.Authenticate(challenge.RAND, challenge.AUTN)), *m
	next.kd = group.DeriveRoot(got.CK, got.IK, id, challenge.RAND)
	next.proof = group.NewEnrolProof(next.kd, id, challenge.RAND, group.RenewalNonce(m.kd, challenge.RAND))
	return &next
}

func (p *peer) renew(m *member) *member {
	next := p.renewal(m)
	p.expect(next.proof, group.TypeWelcome)
	return next
}

func TestRenewalChangesTheLeafAndKeepsTheEpoch(t *testing.T) {
	r := newRig(t, 2, "g").start()
	mme := r.peer("mme.localdomain")
	members := mme.enrolAll(2)
	old, before := members[0], mme.filter(members[0].Group)
	check.Must(mme.register(0))
	mme.grants(old)
	age(t, r.hss, old, home.RenewInterval)

	renewed := mme.renew(old)
	check.Is(t, "the REVOKE", check.Must(group.ParseRevoke(mme.receiveBlock(group.TypeRevoke))), group.Revoke{Group: old.Group, IMSI: imsi(0), Renewed: true})
	mme.refused(old.grantRequest())
	mme.refused(old.pathRequest())
	mme.catchUp(renewed)
	check.Is(t, "the epoch and its filter key", mme.filter(old.Group), before)

	// What comes next shows that neither REKEY nor Cancel Location was sent, and that the leaf is the new one.
	check.NoError(t, store.Leave(t.Context(), r.db, "g", imsis(1)))
	mme.receiveBlock(group.TypeRevoke)
	rekey := check.Must(group.ParseRekey(mme.receiveBlock(group.TypeRekey)))
	check.Must(renewed.path.Apply(renewed.Membership, renewed.kd, rekey))
	_, err := old.path.Apply(old.Membership, old.kd, rekey)
	check.Is(t, "the old KD follows the REKEY", err == nil, false)
}

func TestOneRenewalAnHourLocksNobodyOut(t *testing.T) {
	r := newRig(t, 1, "g").start()
	mme := r.peer("mme.localdomain")
	m := mme.enrolAll(1)[0]
	age(t, r.hss, m, home.RenewInterval-time.Minute)
	mme.refused(mme.renewal(m).proof)
	age(t, r.hss, m, home.RenewInterval)
	renewed := mme.renew(m)
	mme.refused(mme.renewal(renewed).proof)
	mme.catchUp(renewed)

	// Its WELCOME was lost: it repeats the proof, also to a restarted HSS, or starts over from the old KD.
	check.NoError(t, r.hss.Close())
	mme = r.start().peer("mme.localdomain")
	mme.expect(renewed.proof, group.TypeWelcome)
	mme.catchUp(mme.renew(m))
	// Its state was lost.
	mme.catchUp(mme.enrol(m.card))
}

func TestEnrolmentWithoutTheOldKeyReplacesTheGroupKey(t *testing.T) {
	r := newRig(t, 1, "g").start()
	mme := r.peer("mme.localdomain")
	m := mme.enrolAll(1)[0]
	mme.grants(m)
	age(t, r.hss, m, 60*24*time.Hour)
	fresh := mme.enrol(m.card)
	check.Is(t, "REVOKE says renewed", check.Must(group.ParseRevoke(mme.receiveBlock(group.TypeRevoke))).Renewed, false)
	mme.catchUp(fresh)
	check.Is(t, "the epoch", fresh.path.Epoch, m.path.Epoch+1)
}

// The HSS stops between storing the KD and the leaf. Its successor must tell a renewal from a new member.
func TestRenewalOutlivesACrash(t *testing.T) {
	r := newRig(t, 1, "g").start()
	m := r.peer("mme.localdomain").enrolAll(1)[0]
	epoch := m.path.Epoch
	for i, renews := range []store.Mark{keytree.MarkOf(m.Group, m.Slot, m.kd), keytree.MarkOf(m.Group, m.Slot, group.RootKey{9})} {
		check.NoError(t, r.hss.Close())
		session := check.Must(r.db.Serve(t.Context()))
		m.kd = group.RootKey{1, byte(i)}
		check.NoError(t, session.Enrol(t.Context(), imsi(0), m.Group, store.Enrolment{KD: m.kd, At: time.Now(), Renews: renews}))
		check.NoError(t, session.Close())
		r.start().peer("mme.localdomain").catchUp(m)
		check.Is(t, "the epoch", m.path.Epoch, epoch+group.Epoch(i))
	}
}

func TestOtherHSSLearnsARenewedLeaf(t *testing.T) {
	r := newRig(t, 1, "g").start()
	mme := r.peer("mme.localdomain")
	m := mme.enrolAll(1)[0]
	other := &groupWorker{Server: r.hss, gid: m.Group}
	check.NoError(t, other.takeTurn(&backlog{}))
	age(t, r.hss, m, home.RenewInterval)
	m = mme.renew(m)
	mme.catchUp(m)
	check.NoError(t, other.takeTurn(&backlog{}))
	check.Is(t, "the other holds the new leaf", other.tree.Holds(m.Slot, m.kd), true)
}

func TestEnrolledLeaverIsCancelled(t *testing.T) {
	r := newRig(t, 6, "g").start()
	mme, ctx := r.peer("mme.localdomain"), t.Context()
	mme.enrolAll(4)
	for i := range 6 {
		check.Must(mme.register(i))
	}
	// These two never enrolled, and stay attached.
	check.NoError(t, store.Leave(ctx, r.db, "g", imsis(4)))
	check.NoError(t, store.Suspend(ctx, r.db, "g", imsis(5), true))
	for i, edit := range []func() error{
		func() error { return store.Leave(ctx, r.db, "g", imsis(0)) },
		func() error { r.update(1, func(s *store.Subscriber) { s.Group = "other" }); return nil },
		func() error { return store.Suspend(ctx, r.db, "g", imsis(2), true) },
		func() error {
			check.NoError(t, store.Suspend(ctx, r.db, "g", imsis(2), false)) // which cancels nothing
			check.NoError(t, mme.ask(&s6a.PUR{IMSI: imsi(2)}, nil))
			return r.db.DeleteGroup(ctx, "g")
		},
	} {
		check.NoError(t, edit())
		want := s6a.CLR{IMSI: imsi(i), Type: s6a.SubscriptionWithdrawal, Flags: s6a.CancelOnS6a | s6a.ReattachRequired}
		check.Is(t, "the cancellation", *receive[*s6a.CLR](mme), want)
	}
}

// A Cancel Location is lost if the HSS is stopped. The Reset that follows has the MME ask again.
func TestRelayedLeaverCannotUpdateItsLocation(t *testing.T) {
	r := newRig(t, 5, "g").start()
	gid := r.peer("mme.localdomain").enrolAll(4)[0].Group
	check.NoError(t, r.hss.Close())
	check.NoError(t, store.Leave(t.Context(), r.db, "g", imsis(1)))
	check.NoError(t, store.Suspend(t.Context(), r.db, "g", imsis(2), true))
	mme := r.start().peer("mme.localdomain")

	var batch s6a.GroupUpdate
	for i, named := range []group.ID{gid, gid, gid, {1}, gid} {
		relayed := ulr(i)
		relayed.Group = named
		batch.Updates = append(batch.Updates, *relayed)
	}
	answer := new(s6a.GroupUpdateAnswer)
	check.NoError(t, mme.ask(&batch, answer))
	for i, want := range []diameter.Result{diameter.Success, diameter.RATNotAllowed, diameter.RATNotAllowed, diameter.RATNotAllowed, diameter.RATNotAllowed} {
		check.Is(t, "the result in a batch", answer.Results[i].Result, want)
		check.Is(t, "the result alone", diameter.ResultOf(mme.ask(&batch.Updates[i], nil)), want)
		check.Must(mme.register(i)) // with a radio
	}
}
