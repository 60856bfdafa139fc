package hss

import (
	"crypto/rand"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/storetest"
)

func TestProofOfAnotherHSSsChallenge(t *testing.T) {
	const seed = "the database's"
	here, there := &Server{challenger: must(newChallenger([]byte(seed)))}, must(newChallenger([]byte(seed)))
	stranger, made := must(newChallenger([]byte("another's"))), time.Unix(1_800_000_000, 5e8)
	for name, c := range map[string]struct {
		rand     aka.RAND
		age      time.Duration
		enrolled time.Time
		want     bool
	}{
		"fresh":                      {rand: there.rand(made, imsi(0)), age: time.Second, want: true},
		"after an earlier enrolment": {rand: there.rand(made, imsi(0)), enrolled: made.Add(-time.Second), want: true},
		"before a later enrolment":   {rand: there.rand(made, imsi(0)), enrolled: made.Truncate(time.Second)},
		"expired":                    {rand: there.rand(made, imsi(0)), age: time.Minute},
		"of another subscriber":      {rand: there.rand(made, imsi(1))},
		"of another database":        {rand: stranger.rand(made, imsi(0))},
		"of an ordinary vector":      {rand: aka.RAND{1}},
		"ours, and forgotten":        {rand: here.challenger.rand(made, imsi(0))},
	} {
		sub := &store.Record{Subscriber: storetest.Subscriber(0), Enrolment: store.Enrolment{KD: store.KD{1}, At: c.enrolled}}
		q := sub.Credentials.Quintet(c.rand, 4096, aka.SeparationBit)
		kd := group.DeriveRoot(q.CK, q.IK, imsi(0), c.rand)
		got, err := here.verify(made.Add(c.age), group.NewEnrolProof(kd, imsi(0), c.rand, group.NewNonce(rand.Reader)), sub)
		equal(t, "the success of a challenge that is "+name, err == nil && got.Equal(kd), c.want)
		_, err = here.verify(made.Add(c.age), group.NewEnrolProof(store.KD{2}, imsi(0), c.rand, group.NewNonce(rand.Reader)), sub)
		equal(t, "the success of a wrong proof", err == nil, false)
	}
}
