package s1gw

import "github.com/covey-epc/covey/group"

// This file cuts the long blocks that go down into parts of one datagram each. As
// fragments of one message, which may be fifty, all would be lost with any one.

// partRoom is what a datagram has left after the envelope, the block's header and the longest bitmap.
const partRoom = group.FragmentUDP - (group.MaxPacked - group.MaxItems)

func cutResult(m group.Result) (parts []group.Body) {
	part, size := group.Result{Decided: group.NewBitmap(m.Decided.Len())}, 0
	for rank, i := range m.Decided.All() {
		outcome := m.Outcomes[rank]
		if size+2+outcome.Size() > partRoom {
			parts = append(parts, part)
			part, size = group.Result{Decided: group.NewBitmap(m.Decided.Len())}, 0
		}
		part.Decided.Set(i)
		part.Outcomes, size = append(part.Outcomes, outcome), size+2+outcome.Size()
	}
	return append(parts, part)
}

func cutDownlinks(m group.NASDown) (parts []group.Body) {
	first, size := 0, 0
	for i, d := range m.Downlinks {
		if size+d.Size() > partRoom {
			parts = append(parts, group.NASDown{Downlinks: m.Downlinks[first:i]})
			first, size = i, 0
		}
		size += d.Size()
	}
	return append(parts, group.NASDown{Downlinks: m.Downlinks[first:]})
}
