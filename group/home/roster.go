// Package home is the HSS's part of the group schemes. The HSS parses a block,
// checks that its peer may ask for that group and net, and then calls:
//
//	ENROL, ENROL-PROOF   Enrolments, Allowances
//	GRANT-REQUEST        Roster.Grants
//	VECTOR-REQUEST       Roster.Order, then Order.Answer
//	PATH-REQUEST         Roster.Resolve, then keytree's Tree.Path
//	FILTER-REQUEST       keytree's Tree.Filter
//
// It answers every block of a request, in order and under the block's own rid,
// with a body or a group.Status; [Answers] packs them.
package home

import (
	"errors"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
)

// ErrUnknown reports a request none of whose entries is a member's. The answer is group.Refused.
var ErrUnknown = errors.New("home: no entry resolves")

// Member is an enrolled member in good standing.
type Member struct {
	Slot group.Slot
	IMSI eps.IMSI
	KD   group.RootKey
}

// Roster is a group as one serving network sees it. It loads a page when an
// entry first names it, which costs an HMAC and an AES key schedule a member, and
// keeps it, at some 600 bytes a member. So make one for each turn at a group.
// It is not safe for concurrent use.
type Roster struct {
	gid     group.ID
	net     group.Net
	members func(group.Page) []Member
	pages   map[group.Page]*page
}

type page struct {
	members  []Member
	resolver group.Resolver
}

// NewRoster returns the roster of a group. members returns those of a page, or
// none for a page that the group lacks. It must leave out whoever is barred,
// suspended or past group.RootLifetime, and not change a slice it has returned.
func NewRoster(gid group.ID, net group.Net, members func(group.Page) []Member) *Roster {
	return &Roster{gid, net, members, make(map[group.Page]*page)}
}

// Resolve returns the member that made e. That does not show that it sent it.
func (r *Roster) Resolve(e group.Entry) (Member, bool) {
	p := r.pages[e.Page]
	if p == nil {
		p = &page{members: r.members(e.Page)}
		if len(p.members) == 0 {
			return Member{}, false
		}
		for i, m := range p.members {
			p.resolver.Add(i, group.DerivePseudonym(m.KD, r.net, r.gid))
		}
		r.pages[e.Page] = p
	}
	i, ok := p.resolver.Resolve(e)
	if !ok {
		return Member{}, false
	}
	return p.members[i], true
}

// Grants answers a request with grants that last until exp. pages is the number
// of pages that the group has. The HSS must record who holds them, for REVOKE.
func (r *Roster) Grants(request group.GrantRequest, pages int, exp group.Expiry) (group.Grants, error) {
	if !r.knowsAny(request.Entries) {
		return group.Grants{}, ErrUnknown
	}
	members := r.members(request.Page)
	grants := make([]group.Grant, len(members))
	for i, m := range members {
		grants[i] = group.Grant{
			Slot: m.Slot, IMSI: m.IMSI,
			KP: group.DerivePseudonym(m.KD, r.net, r.gid),
			KS: group.DeriveGrant(m.KD, r.net, r.gid, exp),
		}
	}
	return group.Grants{Group: r.gid, Page: request.Page, Pages: pages, Expiry: exp, Grants: grants}, nil
}

func (r *Roster) knowsAny(entries []group.Entry) bool {
	for _, e := range entries {
		if _, ok := r.Resolve(e); ok {
			return true
		}
	}
	return false
}

// Answers returns the envelopes of the Diameter answer to request, each for one
// Envelope AVP. bodies has the answer to each of its blocks.
func Answers(request group.Message, bodies []group.Body) [][]byte {
	var messages []group.Message
	for i, body := range bodies {
		messages = group.Pack(messages, group.NewMessage(request.Scheme, request.Blocks[i].RID, body))
	}
	envelopes := make([][]byte, len(messages))
	for i, m := range messages {
		envelopes[i] = m.Append(nil)
	}
	return envelopes
}
