package sqlite

import (
	"context"
	"iter"
	"maps"
	"slices"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
)

// Restored says what a restore did.
type Restored struct {
	Database string `json:"database"`           // its absolute path
	OldFile  string `json:"old_file,omitempty"` // where the replaced database is kept
	Skipped  uint64 `json:"skipped"`            // values of SEQ, for each subscriber
	// Compared is false if the replaced file was missing, empty or unreadable.
	// Then the rest is empty, and what was withdrawn since the backup is back.
	Compared bool `json:"compared"`

	Added         []eps.IMSI `json:"added,omitempty"`   // only the backup had them
	Removed       []eps.IMSI `json:"removed,omitempty"` // only the replaced file had them
	Changed       []eps.IMSI `json:"changed,omitempty"` // their data is the backup's again
	AddedGroups   []string   `json:"added_groups,omitempty"`
	RemovedGroups []string   `json:"removed_groups,omitempty"`

	// Those for whom the backup would have let a withdrawn card in.
	KeptBarred    []eps.IMSI `json:"kept_barred,omitempty"`
	KeptSuspended []eps.IMSI `json:"kept_suspended,omitempty"`
	KeptKeys      []eps.IMSI `json:"kept_keys,omitempty"`    // they have the keys of the replaced file
	AddedBarred   []eps.IMSI `json:"added_barred,omitempty"` // they had been deleted, and are back with a bar
}

// comparison sets the backup against the file that it replaces.
type comparison struct {
	Restored
	r           *restorer
	backupIsNew bool // it was taken after the last edit of that file
	deleted     map[eps.IMSI]bool
	keep        map[eps.IMSI]withdrawal
}

// withdrawal is what a restore keeps of a subscriber.
type withdrawal struct {
	barred, suspended bool
	keys              *store.Subscriber
}

func (w withdrawal) apply(s *store.Subscriber) {
	s.Subscription.Barred = s.Subscription.Barred || w.barred
	s.Suspended = s.Suspended || w.suspended
	if w.keys != nil {
		s.Credentials, s.SQN, s.Stated = w.keys.Credentials, w.keys.SQN, store.FieldSQN
	}
}

func (r *restorer) compare(old history) (*comparison, error) {
	c := &comparison{
		Restored: r.report, r: r, backupIsNew: old.id == r.history.id && old.revision < r.history.revision,
		deleted: map[eps.IMSI]bool{}, keep: map[eps.IMSI]withdrawal{},
	}
	if old.revision == 0 {
		return c, nil
	}
	c.Compared = true
	err := r.old.read(r.ctx, func(conn *conn) error {
		deleted, err := column[eps.IMSI](conn, "SELECT imsi FROM current WHERE keys IS NULL")
		for _, imsi := range deleted {
			c.deleted[imsi] = true
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if err := c.groups(); err != nil {
		return nil, err
	}
	return c, c.subscribers()
}

func (c *comparison) groups() error {
	old, err := c.r.old.Groups(c.r.ctx)
	if err != nil {
		return err
	}
	fresh, err := c.r.fresh.Groups(c.r.ctx)
	c.AddedGroups, c.RemovedGroups = namesNotIn(old, fresh), namesNotIn(fresh, old)
	return err
}

func namesNotIn(others, groups []store.Group) (names []string) {
	there := map[store.GroupID]bool{}
	for _, g := range others {
		there[g.ID] = true
	}
	for _, g := range groups {
		if !there[g.ID] {
			names = append(names, g.Name)
		}
	}
	return names
}

// subscribers walks both files in step.
func (c *comparison) subscribers() error {
	nextOld, stop := iter.Pull2(store.All(c.r.ctx, c.r.old, ""))
	defer stop()
	old, oldErr, more := nextOld()
	removeBefore := func(imsi eps.IMSI) error {
		for more && oldErr == nil && old.IMSI < imsi {
			c.Removed = append(c.Removed, old.IMSI)
			old, oldErr, more = nextOld()
		}
		return oldErr
	}
	for fresh, err := range store.All(c.r.ctx, c.r.fresh, "") {
		if err == nil {
			err = removeBefore(fresh.IMSI)
		}
		if err != nil {
			return err
		}
		if !more || old.IMSI != fresh.IMSI {
			c.onlyInBackup(fresh.IMSI)
			continue
		}
		if err := c.inBoth(&old.Subscriber, fresh.Subscriber); err != nil {
			return err
		}
		old, oldErr, more = nextOld()
	}
	return removeBefore(lastIMSI)
}

// onlyInBackup brings a deleted subscriber back with a bar, since the restore may
// be meant to undo the deletion, and the deletion to withdraw the card.
func (c *comparison) onlyInBackup(imsi eps.IMSI) {
	if c.deleted[imsi] {
		c.AddedBarred, c.keep[imsi] = append(c.AddedBarred, imsi), withdrawal{barred: true}
	} else {
		c.Added = append(c.Added, imsi)
	}
}

func (c *comparison) inBoth(old *store.Subscriber, fresh store.Subscriber) error {
	list := func(imsis *[]eps.IMSI, belongs bool) {
		if belongs {
			*imsis = append(*imsis, old.IMSI)
		}
	}
	later, err := c.hasLaterKeys(old, &fresh)
	if err != nil {
		return err
	}
	w := withdrawal{
		barred:    old.Subscription.Barred && !fresh.Subscription.Barred,
		suspended: old.Suspended && !fresh.Suspended && fresh.Group != "",
	}
	if later {
		w.keys = new(*old)
	}
	if w != (withdrawal{}) {
		c.keep[old.IMSI] = w
	}
	w.apply(&fresh)
	fresh.SQN = old.SQN
	list(&c.KeptBarred, w.barred)
	list(&c.KeptSuspended, w.suspended)
	list(&c.KeptKeys, later)
	list(&c.Changed, !fresh.Equal(old))
	return nil
}

// hasLaterKeys reports whether old's keys replaced fresh's. They did, unless the
// replaced file shows itself to be the older of the two.
func (c *comparison) hasLaterKeys(old, fresh *store.Subscriber) (bool, error) {
	if old.Credentials == fresh.Credentials {
		return false, nil
	}
	if old.Credentials.K == fresh.Credentials.K {
		return !c.backupIsNew, nil
	}
	retired, err := c.r.old.hasHadKey(c.r.ctx, fresh)
	if err != nil || retired {
		return retired, err
	}
	retired, err = c.r.fresh.hasHadKey(c.r.ctx, old)
	return !retired && !c.backupIsNew, err
}

func (db *DB) hasHadKey(ctx context.Context, s *store.Subscriber) (had bool, err error) {
	err = db.read(ctx, func(c *conn) error {
		return c.row("SELECT EXISTS (SELECT 1 FROM sqns WHERE imsi = ? AND key_id = ?)",
			int64(s.IMSI), int64(store.KeyIDOf(s.IMSI, s.Credentials.K))).Scan(&had)
	})
	return had, err
}

// withdrawAgain makes in the backup the edits that a restore keeps.
func (c *comparison) withdrawAgain(ctx context.Context, backup *DB) error {
	return backup.Update(ctx, slices.Collect(maps.Keys(c.keep)), func(s *store.Subscriber) error {
		c.keep[s.IMSI].apply(s)
		return nil
	})
}
