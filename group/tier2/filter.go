package tier2

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/fifo"
)

const (
	filterRetry   = 10 * time.Second // after the quick tries, and between requests that members prompt
	filterRefresh = 10 * time.Minute // in case a REKEY was lost or too long to send
	// filterGrace is how long a key still counts once the gateway knows of a later
	// one. In that time the members that are awake follow the REKEY.
	filterGrace = time.Minute
	// filterLifetime is how long a key counts after the HSS last named it as the latest.
	filterLifetime = group.GrantLifetime
)

// filter has the filter keys of the last epochs.
type filter struct {
	keys    []filterKey // oldest first
	refused bool        // the last request

	rid   group.RID // of the open FILTER-REQUEST
	due   time.Time
	asked time.Time
	tries int
}

type filterKey struct {
	group.EpochKey
	expires time.Time
}

func (f *filter) latest() group.Epoch {
	if len(f.keys) == 0 {
		return 0
	}
	return f.keys[len(f.keys)-1].Epoch
}

func (f *filter) find(epoch group.Epoch) int {
	return slices.IndexFunc(f.keys, func(k filterKey) bool { return k.Epoch == epoch })
}

// check refuses a wrong tag, and reports whether there was a key to check it
// with. A key that counted at since still does.
func (f *filter) check(now, since time.Time, rid group.RID, m group.Filtered) (inside bool, err error) {
	i := f.find(m.Epoch)
	known := i >= 0 && since.Before(f.keys[i].expires)
	if known && !m.Verify(rid, f.keys[i].GF) {
		return false, fmt.Errorf("filter tag: %w", group.ErrForged)
	}
	if m.Epoch > f.latest() { // the member may know better
		f.due = fifo.Earliest(f.due, now.Add(max(0, f.asked.Add(filterRetry).Sub(now))))
	}
	return known, nil
}

// retire starts the grace of every key that is held.
func (f *filter) retire(now time.Time) {
	for i := range f.keys {
		f.keys[i].expires = fifo.Earliest(f.keys[i].expires, now.Add(filterGrace))
	}
}

// learn makes key the latest. Its epoch may be lower than another's, if the HSS was restored from a backup.
func (f *filter) learn(now time.Time, key group.EpochKey) {
	f.retire(now)
	f.keys = slices.DeleteFunc(f.keys, func(k filterKey) bool { return k.Epoch == key.Epoch })
	f.keys = append(f.keys, filterKey{key, now.Add(filterLifetime)})
	f.keys = slices.Delete(f.keys, 0, max(0, len(f.keys)-group.FilterEpochs))
}

// want starts a new request: an answer to an earlier one may be out of date.
func (f *filter) want(now time.Time) { f.rid, f.due, f.tries = group.RID{}, now, 0 }

func (g *Gateway) requestFilter(now time.Time) {
	f := &g.filter
	if f.rid == (group.RID{}) {
		f.rid = group.NewRID(g.random)
	}
	f.asked, f.due = now, now.Add(g.cfg.Resend)
	f.tries++
	if f.tries >= uplinkTries {
		f.due = now.Add(filterRetry)
	}
	g.relayed = group.Pack(g.relayed, group.NewMessage(group.Common, f.rid, group.FilterRequest{Group: g.group}))
}

func (g *Gateway) filterAnswer(now time.Time, answer group.Raw) error {
	if cause, err := group.ParseStatus(answer.Content); err == nil && cause == group.Busy {
		return ErrBusy
	}
	f := &g.filter
	f.refused = answer.Kind != group.TypeFilter
	if f.refused {
		return fmt.Errorf("%w: no filter keys for group %v", ErrRefused, g.group)
	}
	m, err := group.ParseFilter(answer.Content)
	if err != nil {
		return err
	}
	if m.Group != g.group {
		return fmt.Errorf("%w: FILTER for group %v", ErrUnexpected, m.Group)
	}
	had := f.latest()
	f.retire(now)
	slices.SortFunc(m.Keys, func(a, b group.EpochKey) int { return cmp.Compare(a.Epoch, b.Epoch) })
	for _, key := range m.Keys {
		f.learn(now, key)
	}
	f.want(now.Add(filterRefresh))
	if f.latest() > had { // members that missed the REKEY now ask for PATH
		g.beaconAt = now
	}
	return nil
}

// rekey multicasts a REKEY, which the gateway cannot open, and asks for the new filter key.
func (g *Gateway) rekey(now time.Time, content []byte) error {
	m, err := group.ParseRekey(content)
	if err != nil {
		return err
	}
	if m.Group != g.group {
		return fmt.Errorf("%w: REKEY for group %v", ErrUnexpected, m.Group)
	}
	g.out.Multicast = append(g.out.Multicast, g.fragments(group.NewMessage(group.Common, group.RID{}, m))...)
	if m.Epoch > g.filter.latest() {
		g.filter.retire(now)
		g.filter.want(now)
	}
	return nil
}
