// Package mongo is a [store.Store] in MongoDB, which several HSSs can share.
//
// It serves Open5GS's collection "subscribers" as it is, and reads it live, so
// other programs may edit it at any time. All that Open5GS has no place for is
// in collections whose names start with "covey_".
//
// So a subscriber has two documents. "The document" is Open5GS's, and its "covey
// document", in covey_subscribers, has its group, its enrolment and its SQNs.
package mongo

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"strings"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/mongo/readconcern"
	"go.mongodb.org/mongo-driver/v2/mongo/readpref"
	"go.mongodb.org/mongo-driver/v2/mongo/writeconcern"
	"go.mongodb.org/mongo-driver/v2/x/mongo/driver/connstring"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/hss/store"
)

const (
	defaultDatabase = "open5gs"
	// patience bounds the search for a server, and each call of a session.
	patience = 10 * time.Second
	// chunk is how many subscribers one query reads.
	chunk = 1000
)

// DB is an open database.
type DB struct {
	client     *mongo.Client
	database   *mongo.Database
	replicated bool // it has transactions and change streams
	signingKey ed25519.PrivateKey
	lost       aka.SQN // what a new key skips: see stamp
	restored   time.Time

	subscribers *mongo.Collection // Open5GS's
	coveyDocs   *mongo.Collection // what covey adds to each
	groups      *mongo.Collection
	parts       *mongo.Collection // of the groups' states
	mmes        *mongo.Collection
	meta        *mongo.Collection
}

var _ store.Store = (*DB)(nil)

// Open connects to the database that a mongodb:// URL names, by default
// "open5gs". Whatever the URL says, it reads from the primary and waits for a
// majority's journals. Its errors never hold the URL's password.
func Open(ctx context.Context, url string) (*DB, error) {
	parsed, err := connstring.ParseAndValidate(url)
	if err != nil {
		if strings.Contains(url, "@") { // the driver may quote a part of the password
			err = errors.New("check its form, and that its user and password are percent-encoded")
		}
		return nil, fmt.Errorf("the MongoDB URL is %w: %w", store.ErrInvalid, err)
	}
	name := cmp.Or(parsed.Database, defaultDatabase)
	client, err := mongo.Connect(options.Client().SetAppName("covey").SetServerSelectionTimeout(patience).ApplyURI(url).
		SetReadPreference(readpref.Primary()).SetReadConcern(readconcern.Majority()).SetWriteConcern(journalled(writeconcern.WCMajority)))
	if err == nil {
		db := &DB{client: client}
		err = db.prepare(ctx, name)
		if err == nil {
			return db, nil
		}
		_ = db.Close()
	}
	return nil, fmt.Errorf("MongoDB %s/%s: %w", strings.Join(parsed.Hosts, ","), name, err)
}

func journalled[W int | string](members W) *writeconcern.WriteConcern {
	return &writeconcern.WriteConcern{W: members, Journal: new(true)}
}

func (db *DB) use(name string) {
	opts := options.Database()
	if !db.replicated {
		// Asked for a majority, a lone mongod 8 answers before its journal is written.
		opts.SetWriteConcern(journalled(1))
	}
	d := db.client.Database(name, opts)
	db.database = d
	// Others may not wait for a majority, and yet expect to be served at once.
	db.subscribers = d.Collection("subscribers", options.Collection().SetReadConcern(readconcern.Local()))
	db.coveyDocs, db.mmes, db.meta = d.Collection("covey_subscribers"), d.Collection("covey_mmes"), d.Collection("covey_meta")
	db.groups, db.parts = d.Collection("covey_groups"), d.Collection("covey_group_state")
}

func (db *DB) prepare(ctx context.Context, name string) error {
	var hello struct {
		Set string `bson:"setName"`
		Msg string `bson:"msg"`
	}
	if err := db.client.Database(name).RunCommand(ctx, bson.M{"hello": 1}).Decode(&hello); err != nil {
		return err
	}
	db.replicated = hello.Set != "" || hello.Msg == "isdbgrid"
	db.use(name)
	s, err := db.verify(ctx)
	if err != nil {
		return err
	}
	db.signingKey, db.lost, db.restored = ed25519.NewKeyFromSeed(s.Seed), aka.NewSQN(uint64(s.Lost), 0), s.Restored
	return nil
}

// The server's codes for an index that exists in another form.
const (
	indexOptionsConflict = 85
	indexKeyConflict     = 86
)

func (db *DB) index(ctx context.Context) error {
	// The web interface makes the same one.
	_, err := db.subscribers.Indexes().CreateOne(ctx, mongo.IndexModel{Keys: ascending("imsi"), Options: options.Index().SetUnique(true)})
	if e, ok := errors.AsType[mongo.CommandError](err); err != nil && (!ok || e.Code != indexOptionsConflict && e.Code != indexKeyConflict) {
		return fmt.Errorf("indexing the subscribers by IMSI, of which each must have its own: %w", err)
	}
	members := func() *options.IndexOptionsBuilder { return options.Index().SetPartialFilterExpression(inAnyGroup) }
	for c, indexes := range map[*mongo.Collection][]mongo.IndexModel{
		db.coveyDocs: {
			{Keys: ascending("group", "slot"), Options: members().SetUnique(true)},
			{Keys: ascending("group", "_id"), Options: members()},
			{Keys: ascending("touched"), Options: options.Index().SetSparse(true)},
		},
		db.groups: {{Keys: ascending("name"), Options: options.Index().SetUnique(true)}, {Keys: ascending("touched")}},
		db.parts:  {{Keys: ascending("group", "version")}, {Keys: ascending("group", "part")}},
	} {
		if _, err := c.Indexes().CreateMany(ctx, indexes); err != nil {
			return err
		}
	}
	return nil
}

// Close implements [store.Store].
func (db *DB) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if err := db.client.Disconnect(ctx); !errors.Is(err, mongo.ErrClientDisconnected) {
		return err
	}
	return nil
}
