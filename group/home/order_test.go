package home

import (
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/dgbaka"
	"github.com/covey-epc/covey/group/hgmaka"
)

var (
	net     = group.LTE(eps.MustPLMN("001/01"))
	members = []Member{{0, eps.MustIMSI("001010"), group.RootKey{1}}, {1, eps.MustIMSI("001011"), group.RootKey{2}}}
)

func rosterOf(net group.Net, page *[]Member) *Roster {
	return NewRoster(group.ID{}, net, func(group.Page) []Member { return *page })
}

// request returns that of both members.
func request() group.VectorRequest {
	m := group.VectorRequest{Net: net}
	for _, member := range members {
		e := group.NewEntry(group.DerivePseudonym(member.KD, net, m.Group), member.Slot, group.NewNonce(nil))
		c := group.Context{Round: group.Round{Scheme: hgmaka.ID, Net: net}, Entry: e}
		m.Entries = append(m.Entries, e)
		m.Tags = []group.Tag{group.XOR(append(m.Tags, hgmaka.New().Home().HelloTag(member.KD, c)))}
	}
	return m
}

func TestOrderRefusals(t *testing.T) {
	unknown := request()
	unknown.Entries = append(unknown.Entries, group.Entry{}) // the XOR of the others still holds
	for name, c := range map[string]struct {
		net     group.Net
		scheme  group.Scheme
		request group.VectorRequest
		want    group.Body
	}{
		"an unknown entry":  {net, hgmaka.New(), unknown, group.Split{Step: group.TypeHello}},
		"an unknown scheme": {net, nil, request(), group.Unsupported},
		"a grant-based one": {net, dgbaka.New(), request(), group.Unsupported},
		"a net outside LTE": {group.EAP("example.org"), hgmaka.New(), request(), group.Unsupported},
	} {
		if _, err := rosterOf(c.net, &members).order(nil, c.scheme, group.RID{}, c.request); Refusal(err) != c.want {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAnswerLeavesOutWhomTheHSSSkips(t *testing.T) {
	order, err := rosterOf(net, &members).order(nil, hgmaka.New(), group.RID{}, request())
	if err != nil {
		t.Fatal(err)
	}
	order.Fill(1, Draw{SQN: 1})
	if m := order.Answer(); m.Served.Has(0) || !m.Served.Has(1) || m.Vectors[0].IMSI != members[1].IMSI {
		t.Errorf("got %+v", m)
	}
}
