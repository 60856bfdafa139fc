package sqlite

import (
	"fmt"

	"github.com/covey-epc/covey/hss/store"
)

// maxMMEs bounds what peers can make the file remember by inventing names.
const maxMMEs = 10_000

// place is a location: an MME's number times two, plus one if purged.
type place uint32

// mmes is the table of that name.
type mmes struct {
	byID   map[place]store.Node
	byNode map[store.Node]place
}

func loadMMEs(c *conn) (*mmes, error) {
	m := &mmes{map[place]store.Node{}, map[store.Node]place{}}
	return m, c.each(func(r scanner) error {
		var (
			id place
			n  store.Node
		)
		err := r.Scan(&id, &n.Host, &n.Realm, &n.Via)
		m.byID[id], m.byNode[n] = n, id
		return err
	}, "SELECT id, host, realm, via FROM mmes")
}

func (m *mmes) location(p place) store.Location {
	if p == 0 {
		return store.Location{}
	}
	return store.Location{MME: m.byID[p/2], Purged: p%2 == 1}
}

// place is the inverse of location, for an MME that is known.
func (m *mmes) place(l store.Location) place {
	p := 2 * m.byNode[l.MME]
	if l.Purged {
		p++
	}
	return p
}

var errTooManyMMEs = fmt.Errorf("the database knows %d MMEs, which is its limit", maxMMEs)

// add returns a function that forgets the MME again.
func (m *mmes) add(c *conn, n store.Node) (undo func(), err error) {
	var id place
	if err := c.row("INSERT INTO mmes (host, realm, via) VALUES (?, ?, ?) RETURNING id", n.Host, n.Realm, n.Via).Scan(&id); err != nil {
		return nil, err
	}
	m.byID[id], m.byNode[n] = n, id
	return func() {
		delete(m.byID, id)
		delete(m.byNode, n)
	}, nil
}
