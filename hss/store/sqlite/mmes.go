package sqlite

import "github.com/covey-epc/covey/hss/store"

// place is a location: an MME's number times two, plus one if purged.
type place uint32

// mmes is the table of that name.
type mmes struct {
	byID    map[place]store.Node
	byNode  map[store.Node]place
	highest place
	unsaved []place
}

func loadMMEs(c *conn) (*mmes, error) {
	m := &mmes{byID: map[place]store.Node{}, byNode: map[store.Node]place{}}
	return m, c.each(func(r scanner) error {
		var (
			id place
			n  store.Node
		)
		err := r.Scan(&id, &n.Host, &n.Realm, &n.Via)
		m.byID[id], m.byNode[n] = n, id
		m.highest = max(m.highest, id)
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

func (m *mmes) add(n store.Node) {
	m.highest++
	m.byID[m.highest], m.byNode[n] = n, m.highest
	m.unsaved = append(m.unsaved, m.highest)
}

// save writes those that were added. The caller clears unsaved after the commit.
func (m *mmes) save(c *conn) error {
	for _, id := range m.unsaved {
		n := m.byID[id]
		if err := c.exec("INSERT INTO mmes VALUES (?, ?, ?, ?)", int64(id), n.Host, n.Realm, n.Via); err != nil {
			return err
		}
	}
	return nil
}

// pruneMMEs forgets those that no row names. It leaves the highest number
// taken, so that no other MME gets one that an old entry of the log holds.
func (m *memory) pruneMMEs(c *conn) error {
	kept := map[place]bool{m.mmes.highest: true}
	for _, r := range m.rows {
		kept[r.place/2] = true
	}
	for id, n := range m.mmes.byID {
		if kept[id] {
			continue
		}
		if err := c.exec("DELETE FROM mmes WHERE id = ?", int64(id)); err != nil {
			return err
		}
		delete(m.mmes.byID, id)
		delete(m.mmes.byNode, n)
	}
	return nil
}
