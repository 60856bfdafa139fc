package testenv

import (
	"errors"
	"net"
	"syscall"
	"testing"
)

// A listener could take such a port, but a socket that dials from it could not.
func TestPortOfAClosedConnectionIsNotFree(t *testing.T) {
	addr := FreeAddress(t)
	l, err := net.Listen("tcp", addr.String())
	if err != nil {
		t.Fatal(err)
	}
	dialled, err := net.Dial("tcp", addr.String())
	if err != nil {
		t.Fatal(err)
	}
	accepted, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(l.Close(), accepted.Close(), dialled.Close()); err != nil { // the first to close waits in TIME-WAIT
		t.Fatal(err)
	}
	if err := tryBinding(addr); !errors.Is(err, syscall.EADDRINUSE) {
		t.Errorf("got %v, want the port to be in use", err)
	}
}
