package sctp

import (
	"net"
	"testing"
)

// crash ends a user-space association as a power cut would.
func crash(c Conn) { c.(*association).end(net.ErrClosed) }

func testRestart(t *testing.T, tr transport) {
	l := mustListen(t, anyPort, tr.server)
	client, server := mustDial(t, l.Addr(), tr.client), mustAccept(t, l)
	pass(t, server, client, hello)
	pass(t, client, server, hello)
	crash(client)
	tr.client.Local = client.LocalAddr()
	client = mustDial(t, l.Addr(), tr.client)
	wantError(t, readError(server), ErrRestarted)
	wantError(t, server.Write(hello), ErrRestarted)
	check(t, server.Close())
	exchange(t, client, mustAccept(t, l), 100, 100)
}

func TestRestart(t *testing.T) { testRestart(t, overUDP) }
