package sqlite

import (
	"database/sql"
	"os"
	"path/filepath"
	"testing"

	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/internal/check"
)

// A column of a damaged database gives errors, and Check finds what serving would.
func FuzzColumns(f *testing.F) {
	damage := []string{
		"INSERT INTO log (body) VALUES (?)",
		"UPDATE profiles SET body = CAST(? AS TEXT)",
		"UPDATE subscribers SET keys = ?",
		"UPDATE subscribers SET personal = CAST(? AS TEXT)",
	}
	f.Add(uint8(0), entry{card{storetest.IMSI(0), 1}, 64, 2}.appendTo(nil))
	f.Add(uint8(1), []byte(`{"ambr":{"uplink":1,"downlink":1},"apns":[{"id":1,"name":"iot","type":"ipv4","qci":9}]}`))
	f.Add(uint8(2), make([]byte, keysSize))
	f.Add(uint8(2), []byte{0})
	f.Add(uint8(3), []byte("4412345 0=10.0.0.1"))
	sound := filepath.Join(f.TempDir(), "sound.db")
	check.NoError(f, withFleet(f, 2, nil).Backup(f.Context(), sound))
	file := check.Must(os.ReadFile(sound))
	f.Fuzz(func(t *testing.T, column uint8, value []byte) {
		path := filepath.Join(t.TempDir(), "damaged.db")
		check.NoError(t, os.WriteFile(path, file, 0o600))
		raw := check.Must(sql.Open("sqlite", path))
		check.Must(raw.Exec(damage[int(column)%len(damage)], append([]byte{}, value...)))
		check.NoError(t, raw.Close())

		db := openAt(t, path, nil)
		_, fault := db.Check(t.Context())
		_, err := db.List(t.Context(), store.Query{})
		if err == nil {
			var s store.Session
			s, err = db.Serve(t.Context())
			if err == nil {
				_, err = s.Lookup(t.Context(), storetest.IMSIs(0, 1))
				check.NoError(t, s.Close())
			}
		}
		if err != nil && fault == nil {
			t.Errorf("Check passes a database that gives %v", err)
		}
	})
}
