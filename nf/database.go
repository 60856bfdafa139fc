package nf

import (
	"context"
	"log/slog"
	"time"

	"github.com/covey-epc/covey/hss/store"
)

// database is the store of a process that runs an HSS.
type database struct {
	store.Store
	name  string      // fit to be shown
	count probe[*int] // nil if that fails
}

// queryTime ends a count, so that the next one can find a server that is back.
const queryTime = 10 * time.Second

func newDatabase(s store.Store, name string) *database {
	db := &database{Store: s, name: name}
	db.count.question = db.countAll
	return db
}

// openDatabase opens or makes the database, and logs which one it is.
func (c *Config) openDatabase(log *slog.Logger) (*database, error) {
	made := !c.StoreExists()
	if made && c.dbUnnamed && c.DB == DefaultDB {
		return nil, c.places[""].Errorf("it has no db_uri, and there is no %s: name a database there, in %s or with --db", showDB(c.DB), dbVariable)
	}
	if isURL(c.DB) { // a server may be long in answering
		log.Info("connecting to the database", "db", showDB(c.DB))
	}
	s, err := c.OpenStore(true)
	if err != nil {
		return nil, err
	}
	db := newDatabase(s, showDB(c.DB))
	level, attrs := slog.LevelInfo, []slog.Attr{slog.String("db", db.name)}
	if c.StoreIsFile() {
		attrs = append(attrs, slog.Bool("new", made))
	}
	if count, _ := db.count.ask()(); count != nil {
		attrs = append(attrs, slog.Int("subscribers", *count))
		if *count == 0 {
			level = slog.LevelWarn
		}
	}
	log.LogAttrs(context.Background(), level, "opened the database", attrs...)
	return db, nil
}

func (db *database) countAll() *int {
	ctx, cancel := context.WithTimeout(context.Background(), queryTime)
	defer cancel()
	count, err := db.Count(ctx)
	if err != nil {
		return nil
	}
	return &count
}

// store returns nil for a process that has no database.
func (db *database) store() store.Store {
	if db == nil {
		return nil
	}
	return db.Store
}
