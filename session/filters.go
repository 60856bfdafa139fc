package session

import (
	"slices"

	"github.com/covey-epc/covey/upf/tft"
)

// applyChange returns the bearer's filters as they will be. It gives the filters of
// the change their identities and precedences.
func (b *Bearer) applyChange(change tft.TFT) (filters []tft.Filter, ok bool) {
	if change.Operation != tft.Create && change.Operation != tft.Delete {
		filters = slices.Clone(b.Filters())
	}
	switch change.Operation {
	case tft.ReplaceFilters, tft.DeleteFilters:
		for _, f := range change.Filters {
			i := indexOf(filters, f.ID)
			if i < 0 {
				return nil, false
			}
			filters = slices.Delete(filters, i, i+1)
		}
		if change.Operation == tft.DeleteFilters {
			return filters, true
		}
	default:
		identify(change.Filters, filters)
	}
	b.Session.rank(change.Filters, b, filters)
	filters = append(filters, change.Filters...)
	return filters, tft.Fit(filters)
}

func indexOf(filters []tft.Filter, id uint8) int {
	return slices.IndexFunc(filters, func(f tft.Filter) bool { return f.ID == id })
}

// identify gives new filters the lowest identities that are free.
func identify(filters, existing []tft.Filter) {
	id := uint8(0)
	for i := range filters {
		for indexOf(existing, id) >= 0 {
			id++
		}
		filters[i].ID = id
		id++
	}
}

// rank gives each filter a precedence that no other of the session has: its own,
// or the next that is free. Of b's filters, only those in kept count.
func (s *Session) rank(filters []tft.Filter, b *Bearer, kept []tft.Filter) {
	var used [256]bool // more than the bearers of a device can have
	mark := func(filters []tft.Filter) {
		for _, f := range filters {
			used[f.Precedence] = true
		}
	}
	mark(kept)
	for _, other := range s.Device.bearers {
		if other.Session == s && other != b {
			mark(other.Filters())
		}
	}
	for i := range filters {
		for used[filters[i].Precedence] {
			filters[i].Precedence++
		}
		used[filters[i].Precedence] = true
	}
}
