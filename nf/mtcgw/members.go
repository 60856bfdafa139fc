package mtcgw

import (
	"container/list"
	"net/netip"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/group/tier2"
)

// members remembers the latest admissions. Only the MME's word adds one, so a
// forged source address cannot draw copies of REKEY.
type members struct {
	limit  int
	byAddr map[netip.AddrPort]*list.Element
	order  list.List // of tier2.Admission, oldest first
}

func (m *members) add(a tier2.Admission) {
	if m.byAddr == nil {
		m.byAddr = map[netip.AddrPort]*list.Element{}
	}
	if old := m.byAddr[a.Member]; old != nil {
		m.order.Remove(old)
	} else if m.order.Len() == m.limit {
		delete(m.byAddr, m.order.Remove(m.order.Front()).(tier2.Admission).Member)
	}
	m.byAddr[a.Member] = m.order.PushBack(a)
}

func (m *members) linkKey(member netip.AddrPort) (key group.LinkKey, ok bool) {
	if e := m.byAddr[member]; e != nil {
		if k := e.Value.(tier2.Admission).LinkKey; k != nil {
			return *k, true
		}
	}
	return key, false
}
