// Package mongotest runs MongoDB on loopback for the length of a test.
package mongotest

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
)

const patience = 2 * time.Minute

// Server is a lone mongod or a replica set.
type Server struct {
	t       testing.TB
	hosts   []string
	members map[string]*testenv.Process
	query   string
	args    map[string][]string // of each member
}

// Lone starts a mongod that is in no replica set.
func Lone(t testing.TB) *Server {
	t.Helper()
	return start(t, 1)
}

// ReplicaSet starts one of n members, which replace a lost primary within seconds.
func ReplicaSet(t testing.TB, n int) *Server {
	t.Helper()
	s := start(t, n, "--replSet", "rs", "--oplogSize", "256")
	var members bson.A
	for i, host := range s.hosts {
		members = append(members, bson.M{"_id": i, "host": host})
	}
	config := bson.M{"_id": "rs", "members": members, "settings": bson.M{"electionTimeoutMillis": 2000, "heartbeatIntervalMillis": 500}}
	s.run("mongodb://"+s.hosts[0]+"/?directConnection=true", bson.M{"replSetInitiate": config})
	s.query = "?replicaSet=rs"
	s.Primary()
	return s
}

func start(t testing.TB, n int, args ...string) *Server {
	t.Helper()
	s := &Server{t: t, members: map[string]*testenv.Process{}, args: map[string][]string{}}
	for range n {
		addr := testenv.FreeAddress(t)
		host := addr.String()
		s.hosts, s.args[host] = append(s.hosts, host), append([]string{
			"--dbpath", t.TempDir(), "--bind_ip", addr.Addr().String(), "--port", fmt.Sprint(addr.Port()), "--nounixsocket", "--quiet",
			"--wiredTigerCacheSizeGB", "0.5", "--setParameter", "diagnosticDataCollectionEnabled=false",
		}, args...)
	}
	s.launch()
	return s
}

func (s *Server) launch() {
	s.t.Helper()
	for host, args := range s.args {
		s.members[host] = testenv.Start(s.t, testenv.Packaged(s.t, "mongod"), args...)
		s.t.Cleanup(s.members[host].Kill) // a member takes 15 s to stop in good order
	}
	for _, p := range s.members {
		p.WaitFor("Waiting for connections")
	}
}

// Crash kills every member, and starts them again on their files.
func (s *Server) Crash() {
	s.t.Helper()
	for _, p := range s.members {
		p.Kill()
	}
	s.launch()
	if s.query != "" {
		s.Primary()
	}
}

// URL returns that of one of the server's databases.
func (s *Server) URL(database string) string {
	return "mongodb://" + strings.Join(s.hosts, ",") + "/" + database + s.query
}

func (s *Server) run(url string, command bson.M) bson.Raw {
	s.t.Helper()
	client, err := mongo.Connect(options.Client().ApplyURI(url).SetServerSelectionTimeout(patience))
	check.NoError(s.t, err)
	defer func() { _ = client.Disconnect(context.Background()) }()
	reply, err := client.Database("admin").RunCommand(s.t.Context(), command).Raw()
	check.NoError(s.t, err)
	return reply
}

// Primary waits for a replica set to have one, and returns its process.
func (s *Server) Primary() *testenv.Process {
	s.t.Helper()
	return s.members[s.run(s.URL(""), bson.M{"hello": 1}).Lookup("me").StringValue()]
}

// CPU returns the processor time that the members have used, on Linux.
func (s *Server) CPU() (sum time.Duration) {
	s.t.Helper()
	for _, host := range s.hosts {
		status := s.run("mongodb://"+host+"/?directConnection=true", bson.M{"serverStatus": 1})
		for _, field := range []string{"user_time_us", "system_time_us"} {
			us, _ := status.Lookup("extra_info", field).AsInt64OK()
			sum += time.Duration(us) * time.Microsecond
		}
	}
	return sum
}
