package mtcgw

import (
	"net/netip"
	"time"

	"github.com/covey-epc/covey/internal/fifo"
)

// members are the addresses that the MME last authenticated. Only its answer
// adds one, so a forged source address draws copies of REKEY only with a member's replayed uplink.
type members struct {
	fifo.Table[netip.AddrPort, struct{}]
	limit int
}

func (m *members) add(present []netip.AddrPort) {
	for _, member := range present {
		m.Put(member, struct{}{}, time.Time{})
	}
	m.Trim(m.limit)
}
