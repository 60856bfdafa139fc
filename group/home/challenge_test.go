package home

import (
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
)

func newEngine(t *testing.T, key group.SigningKey) *Engine {
	e, err := New(Config{Key: key})
	if err != nil {
		t.Fatal(err)
	}
	return e
}

func TestProofOfAnotherHSSsChallenge(t *testing.T) {
	here, there := newEngine(t, group.SigningKey{1}), newEngine(t, group.SigningKey{1}).challenger
	stranger, made := newEngine(t, group.SigningKey{2}).challenger, time.Unix(1_800_000_000, 5e8)
	for name, c := range map[string]struct {
		rand     aka.RAND
		age      time.Duration
		enrolled time.Time
		want     bool
	}{
		"fresh":                      {rand: there.rand(made, someone), age: time.Second, want: true},
		"after an earlier enrolment": {rand: there.rand(made, someone), enrolled: made.Add(-time.Second), want: true},
		"before a later enrolment":   {rand: there.rand(made, someone), enrolled: made.Truncate(time.Second)},
		"expired":                    {rand: there.rand(made, someone), age: time.Minute},
		"of another subscriber":      {rand: there.rand(made, someone.Add(1))},
		"of another database":        {rand: stranger.rand(made, someone)},
		"of an ordinary vector":      {rand: aka.RAND{1}},
		"ours, and forgotten":        {rand: here.challenger.rand(made, someone)},
	} {
		s := Subscriber{IMSI: someone, KD: group.RootKey{1}, EnrolledAt: c.enrolled}
		verify := func(kd group.RootKey) (group.RootKey, error) {
			return here.verify(made.Add(c.age), group.NewEnrolProof(kd, someone, c.rand, group.NewNonce(nil)), s)
		}
		q := s.Credentials.Quintet(c.rand, 4096, aka.SeparationBit)
		kd := group.DeriveRoot(q.CK, q.IK, someone, c.rand)
		got, err := verify(kd)
		if accepted := err == nil && got.Equal(kd); accepted != c.want {
			t.Errorf("a challenge that is %s: accepted is %v (%v)", name, accepted, err)
		}
		if _, err := verify(group.RootKey{2}); err == nil {
			t.Errorf("a challenge that is %s: a wrong proof was accepted", name)
		}
	}
}
