// Package diametertest starts Diameter nodes on loopback for tests, and turns
// their callbacks into calls.
package diametertest

import (
	"net/netip"
	"testing"
	"time"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/trace"
)

// Realm is that of every node that Config makes.
const Realm = "localdomain"

// patience is long enough for a loaded machine.
const patience = 30 * time.Second

// Config returns a node that listens on a free port, and admits peers.
func Config(identity diameter.Identity, peers ...diameter.PeerConfig) diameter.Config {
	return diameter.Config{
		Identity: identity, Realm: Realm, Peers: peers, Timeout: patience, Reconnect: 50 * time.Millisecond,
		Listen: []diameter.Endpoint{{Address: netip.MustParseAddrPort("127.0.0.1:0"), Transport: diameter.TCP}},
	}
}

// Dial returns the entry with which another node dials n.
func Dial(n *diameter.Node) diameter.PeerConfig {
	return diameter.PeerConfig{Identity: n.Address().Host, Address: n.Addrs()[0], Transport: diameter.TCP}
}

// Start runs an S6a node until the test ends.
func Start(t testing.TB, cfg diameter.Config, handle func(*diameter.Request)) *diameter.Node {
	t.Helper()
	return StartService(t, cfg, diameter.Service{Handle: handle}, trace.Hooks{})
}

// StartService is Start with the whole Service.
func StartService(t testing.TB, cfg diameter.Config, service diameter.Service, hooks trace.Hooks) *diameter.Node {
	t.Helper()
	if service.Applications == nil {
		service.Applications = []diameter.Application{diameter.S6a}
	}
	n, err := diameter.Start(cfg, service, hooks)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.Close() })
	return n
}

// Until waits for a condition.
func Until(t testing.TB, what string, holds func() bool) {
	t.Helper()
	check.Eventually(t, patience, what, holds)
}

// WaitUp waits until exactly so many of the node's peers are up.
func WaitUp(t testing.TB, n *diameter.Node, peers int) {
	t.Helper()
	Until(t, "the peers are as wanted", func() bool { return n.Stats().Up() == peers })
}

// Receive waits for a value.
func Receive[T any](t testing.TB, from <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-from:
	case <-time.After(patience):
		t.Fatal("gave up waiting for a value")
	}
	return v
}

// Future is the result that a callback will bring.
type Future[T any] chan func() (T, error)

// Expect returns a Future whose Done method is the callback.
func Expect[T any]() Future[T] { return make(Future[T], 1) }

// Done is the callback.
func (f Future[T]) Done(v T, err error) { f <- func() (T, error) { return v, err } }

// Wait returns what Done was called with.
func (f Future[T]) Wait(t testing.TB) (T, error) {
	t.Helper()
	return Receive(t, f)()
}

// Must is Wait for what has to succeed.
func (f Future[T]) Must(t testing.TB) T {
	t.Helper()
	v, err := f.Wait(t)
	if err != nil {
		t.Fatal(err)
	}
	return v
}

// Send sends a request, for its answer to be awaited.
func Send(n *diameter.Node, route diameter.Route, body diameter.RequestBody) Future[*diameter.Message] {
	f := Expect[*diameter.Message]()
	n.Send(route, body, f.Done)
	return f
}

// Call sends a request to any peer, and reads its answer into answer.
func Call(t testing.TB, n *diameter.Node, request diameter.RequestBody, answer diameter.Body) error {
	t.Helper()
	m, err := Send(n, diameter.Route{}, request).Wait(t)
	return m.Read(answer, err)
}

// Inbox returns a handler, and the requests that it receives.
func Inbox() (func(*diameter.Request), <-chan *diameter.Request) {
	requests := make(chan *diameter.Request, 4096)
	return func(r *diameter.Request) { requests <- r }, requests
}
