package sqlite

import (
	"context"
	"database/sql"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
)

// progress is what the HSS changes in a subscriber.
type progress struct {
	sqn   aka.SQN
	place place
}

const entrySize = 8 + 8 + 4

func appendEntry(b []byte, r *row) []byte {
	b = binary.BigEndian.AppendUint64(b, uint64(r.imsi))
	b = binary.BigEndian.AppendUint64(b, uint64(r.sqn))
	return binary.BigEndian.AppendUint32(b, uint32(r.place))
}

// overlay is the last entry in the log for each subscriber. It is never older
// than the progress table, however far a fold has come.
type overlay map[eps.IMSI]progress

// readLog returns the entries for a range of IMSIs, and the log's last id.
func readLog(c *conn, first, last eps.IMSI) (o overlay, id int64, err error) {
	o = overlay{}
	var entries sql.RawBytes
	err = c.each(func(r scanner) error {
		if err := r.Scan(&id, &entries); err != nil {
			return err
		}
		if len(entries)%entrySize != 0 {
			return fmt.Errorf("row %d of the log is damaged", id)
		}
		for e := range slices.Chunk(entries, entrySize) {
			if imsi := eps.IMSI(binary.BigEndian.Uint64(e)); first <= imsi && imsi <= last {
				o[imsi] = progress{aka.SQN(binary.BigEndian.Uint64(e[8:])), place(binary.BigEndian.Uint32(e[16:]))}
			}
		}
		return nil
	}, "SELECT id, entries FROM log ORDER BY id")
	return o, id, err
}

const lastIMSI eps.IMSI = 1<<63 - 1

func (o overlay) apply(r *row) {
	if p, ok := o[r.imsi]; ok {
		r.sqn, r.place = max(r.sqn, p.sqn), p.place
	}
}

// fold moves the log into the progress table. It may stop anywhere, since the
// log's rows go only at the end. The caller holds the serving lock.
func (db *DB) fold(ctx context.Context) error {
	var (
		o    overlay
		last int64
	)
	err := db.read(ctx, func(c *conn) (err error) {
		o, last, err = readLog(c, 0, lastIMSI)
		return err
	})
	if err != nil || last == 0 {
		return err
	}
	for imsis := range slices.Chunk(slices.Sorted(maps.Keys(o)), chunk/4) {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := db.write(func(c *conn) error { return o.save(c, imsis) }); err != nil {
			return err
		}
		time.Sleep(pause)
	}
	return db.write(func(c *conn) error { return c.exec("DELETE FROM log WHERE id <= ?", last) })
}

func (o overlay) save(c *conn, imsis []eps.IMSI) error {
	for _, imsi := range imsis {
		err := c.exec(`INSERT INTO progress VALUES (?, ?, ?)
			ON CONFLICT DO UPDATE SET sqn = max(sqn, excluded.sqn), place = excluded.place`,
			int64(imsi), int64(o[imsi].sqn), int64(o[imsi].place))
		if err != nil {
			return err
		}
	}
	return nil
}
