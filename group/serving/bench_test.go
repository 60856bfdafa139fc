package serving_test

import (
	"math/rand/v2"
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/grouptest"
	"github.com/covey-epc/covey/group/schemes"
	"github.com/covey-epc/covey/group/serving"
)

const members = 100

// BenchmarkEngine gives the engine's own time for a member of a group of 100,
// from HELLO to its key, with a cold cache and arrivals in random order.
func BenchmarkEngine(b *testing.B) {
	for _, s := range schemes.All() {
		b.Run(s.Traits().Name+"/alone", func(b *testing.B) { replay(b, s, alone) })
		if s.Traits().Aggregates {
			b.Run(s.Traits().Name+"/gateway", func(b *testing.B) { replay(b, s, round) })
		}
	}
}

// tape holds what the other parties sent in a first run. Later engines draw the
// same nonces, so it fits them too, and only their work is measured.
type tape struct {
	*grouptest.Lab
	arrivals []*grouptest.Member
	messages [][]byte
	next     int
}

func (t *tape) play(record func() []byte) []byte {
	if t.next == len(t.messages) {
		t.messages = append(t.messages, record())
	}
	t.next++
	return t.messages[t.next-1]
}

// fetch plays the HSS, and returns the engine's output after that.
func (t *tape) fetch(e *serving.Engine) serving.Output {
	request := e.Tick(t.Now).ToHome[0]
	e.Answer(t.Now, request.Token, [][]byte{t.play(func() []byte { return t.HSS.Answer(request.Envelope)[0] })})
	return e.Tick(t.Now)
}

func replay(b *testing.B, s group.Scheme, run func(*tape, *serving.Engine) (secured int)) {
	t := &tape{Lab: grouptest.New(s)}
	g := t.EnrolledGroup(members)
	for _, i := range rand.New(t.Random).Perm(members) {
		t.arrivals = append(t.arrivals, g.Members[i])
	}
	once := func() {
		e, err := serving.New(serving.DefaultConfig(), schemes.All(), rand.NewChaCha8([32]byte{}))
		t.next = 0
		if err != nil || run(t, e) != members {
			b.Fatal("not every member got in: ", err)
		}
	}
	once()
	b.ReportAllocs()
	for b.Loop() {
		once()
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*members), "ns/member")
}

func alone(t *tape, e *serving.Engine) (secured int) {
	for i, m := range t.arrivals {
		e.Attach(t.Now, serving.Conn(i), grouptest.PLMN, t.play(func() []byte { return m.Device.Attach(t.Now, grouptest.PLMN).Envelope }))
	}
	for _, d := range t.fetch(e).Decisions {
		res := t.play(func() []byte {
			answer, _ := t.arrivals[d.Conn].Device.Authenticate(t.Now, d.RAND, d.AUTN, d.Envelope)
			return answer.RES.Bytes()
		})
		if e.Response(t.Now, d.Conn, res).Action == serving.Secure {
			secured++
		}
	}
	return secured
}

func round(t *tape, e *serving.Engine) (secured int) {
	r := group.Round{Scheme: t.Scheme.Traits().ID, Group: t.arrivals[0].Group.ID, RID: group.RID{1}, Net: grouptest.Net}
	context := func(i int) group.Context {
		m := t.arrivals[i]
		return group.Context{Round: r, Entry: group.NewEntry(group.DerivePseudonym(m.KD, r.Net, r.Group), m.Slot, group.Nonce{byte(i)})}
	}
	e.AddGateway(1, serving.Gateway{Serving: []eps.PLMN{grouptest.PLMN}, AnyGroup: true, Fragment: group.FragmentS1AP})
	_ = e.FromGateway(t.Now, 1, t.play(func() []byte {
		hello := group.Hello{Group: r.Group, Net: r.Net}
		for i, m := range t.arrivals {
			hello.Entries = append(hello.Entries, context(i).Entry)
			if t.Scheme.Traits().Family == group.VectorBased {
				hello.Tags = []group.Tag{group.XOR(append(hello.Tags, t.Scheme.Home().HelloTag(m.KD, context(i))))}
			}
		}
		return group.Encode(r.Scheme, r.RID, hello)
	}))
	down := t.fetch(e).ToGateways[0].Envelope
	_ = e.FromGateway(t.Now, 1, t.play(func() []byte {
		m, _ := group.Parse(down)
		c, _ := group.ParseChallenge(m.Blocks[0].Content, members, t.Scheme)
		size, proofs, boxes := t.Scheme.Traits().ItemSize, []group.Tag{}, []group.Box{}
		for i, m := range t.arrivals {
			a, _ := t.Scheme.Respond(group.Attempt{Context: context(i), KD: m.KD, Card: m.Card, Request: make([]byte, 50)}, c.Nn, c.Items[i*size:][:size])
			boxes, proofs = append(boxes, a.Box), append(proofs, a.Proof)
		}
		return group.Encode(r.Scheme, r.RID, group.Response{Answered: c.Challenged, Aggregate: t.Scheme.Aggregate(c.Challenged, proofs), Boxes: boxes})
	}))
	return len(e.Tick(t.Now).Candidates)
}
