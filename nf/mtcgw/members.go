package mtcgw

import (
	"container/list"
	"net/netip"
	"time"

	"github.com/covey-epc/covey/group/tier2"
)

// members remembers the latest admissions. Only the MME's answer adds one, so a
// forged source address cannot draw copies of REKEY.
type members struct {
	limit  int
	byAddr map[netip.AddrPort]*list.Element
	order  list.List // of admission, oldest first
}

type admission struct {
	tier2.Admission
	at time.Time
}

func (m *members) add(now time.Time, a tier2.Admission) {
	if m.byAddr == nil {
		m.byAddr = map[netip.AddrPort]*list.Element{}
	}
	if old := m.byAddr[a.Member]; old != nil {
		m.order.Remove(old)
	} else if m.order.Len() == m.limit {
		delete(m.byAddr, m.order.Remove(m.order.Front()).(admission).Member)
	}
	m.byAddr[a.Member] = m.order.PushBack(admission{a, now})
}
