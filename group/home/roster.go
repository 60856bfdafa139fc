package home

import (
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
)

// Member is an enrolled member in good standing.
type Member struct {
	Slot group.Slot
	IMSI eps.IMSI
	KD   group.RootKey
}

// Roster is a group as one serving network sees it. It loads a page when an
// entry first names it, which costs an HMAC and an AES key schedule a member, and
// keeps it, at some 600 bytes a member.
// It is not safe for concurrent use.
type Roster struct {
	gid     group.ID
	net     group.Net
	members func(group.Page) []Member
	pages   map[group.Page]*page
	server  group.Server // that gets the grants, if the network is an EAP realm
}

type page struct {
	members  []Member
	resolver group.Resolver
}

// NewRoster returns the roster of a group. members returns those of a page, or
// none for a page that the group lacks. It must not change a slice that it has returned.
func NewRoster(gid group.ID, net group.Net, members func(group.Page) []Member) *Roster {
	return &Roster{gid: gid, net: net, members: members, pages: make(map[group.Page]*page)}
}

// resolve returns the member that made e. That does not show that it sent it.
func (r *Roster) resolve(e group.Entry) (Member, bool) {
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
// of pages that the group has.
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
			KS: r.grantKey(m.KD, exp),
		}
	}
	return group.Grants{Group: r.gid, Page: request.Page, Pages: pages, Expiry: exp, Grants: grants}, nil
}

// heldBy returns the same roster, with the grants of one AAA server.
func (r *Roster) heldBy(server group.Server) *Roster {
	held := *r
	held.server = server
	return &held
}

func (r *Roster) grantKey(kd group.RootKey, exp group.Expiry) group.GrantKey {
	if _, overEAP := r.net.Realm(); overEAP {
		return group.DeriveServerGrant(kd, r.net, r.gid, exp, r.server)
	}
	return group.DeriveGrant(kd, r.net, r.gid, exp)
}

func (r *Roster) knowsAny(entries []group.Entry) bool {
	for _, e := range entries {
		if _, ok := r.resolve(e); ok {
			return true
		}
	}
	return false
}
