package serving

import (
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/fifo"
)

// parking holds the keys of rounds until their members attach.
type parking struct {
	keys fifo.Table[group.Ticket, parked]
	// tickets has a member's last two tickets. Two, since it tries two rounds,
	// which may end in either order; no more, so that no member can fill the table.
	tickets map[eps.IMSI][2]group.Ticket
}

type parked struct {
	round *group.Round
	imsi  eps.IMSI
	kasme aka.KASME
}

func (p *parking) park(now time.Time, key parked) {
	ticket, before := group.DeriveTicket(key.kasme), p.tickets[key.imsi]
	p.keys.Take(before[1])
	p.tickets[key.imsi] = [2]group.Ticket{ticket, before[0]}
	p.keys.Put(ticket, key, now.Add(group.ParkLifetime))
}

func (p *parking) bind(now time.Time, net group.Net, content, attachRequest []byte) (Decision, error) {
	ticket, err := group.ParseTicket(content)
	if err != nil {
		return Decision{}, err
	}
	p.expire(now)
	key, ok := p.keys.Get(ticket)
	if !ok || key.round.Net != net {
		return Decision{}, ErrUnknown
	}
	return Decision{
		Action: Secure, Scheme: key.round.Scheme, Group: key.round.Group,
		IMSI: key.imsi, KASME: group.DeriveBound(key.kasme, attachRequest), Ticket: ticket,
	}, nil
}

func (p *parking) remove(ticket group.Ticket) bool {
	key, ok := p.keys.Take(ticket)
	if ok {
		p.unlist(ticket, key.imsi)
	}
	return ok
}

func (p *parking) unlist(ticket group.Ticket, imsi eps.IMSI) {
	tickets := p.tickets[imsi]
	other := tickets[0]
	if other == ticket {
		other = tickets[1]
	}
	if other == (group.Ticket{}) {
		delete(p.tickets, imsi)
	} else {
		p.tickets[imsi] = [2]group.Ticket{other}
	}
}

func (p *parking) revoke(imsi eps.IMSI) {
	for _, ticket := range p.tickets[imsi] {
		p.remove(ticket)
	}
}

func (p *parking) expire(now time.Time) {
	for ticket, key := range p.keys.Expired(now) {
		p.unlist(ticket, key.imsi)
	}
}

func (p *parking) purge() {
	p.keys = fifo.Table[group.Ticket, parked]{}
	clear(p.tickets)
}
