package nf

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"testing"
	"time"
)

func TestAPIConnectionsAreBounded(t *testing.T) {
	cfg, anyPort := DefaultConfig(), netip.MustParseAddrPort("127.0.0.1:0")
	cfg.API.Listen, cfg.Gateway.S11, cfg.Gateway.GTPU, cfg.Gateway.TUN, cfg.Gateway.StateFile = anyPort, anyPort, anyPort, "", ""
	n, err := Start(cfg, io.Discard, "gateway")
	if err != nil {
		t.Fatal(err)
	}
	defer n.Close()
	answered := func(c net.Conn, within time.Duration) error {
		_ = c.SetReadDeadline(time.Now().Add(within))
		_, err := http.ReadResponse(bufio.NewReader(c), nil) //nolint:bodyclose // it ends with c
		return err
	}
	var conns []net.Conn
	for i := range maxAPIConnections + 1 {
		c, err := net.Dial("tcp", n.APIAddr().String())
		if err != nil {
			t.Fatal(err)
		}
		defer c.Close()
		_, err = io.WriteString(c, "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
		conns = append(conns, c)
		if err == nil && i < maxAPIConnections {
			err = answered(c, time.Minute)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	last := conns[maxAPIConnections]
	if err := answered(last, 100*time.Millisecond); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("one connection too many was served: %v", err)
	}
	if err := errors.Join(conns[0].Close(), answered(last, time.Minute)); err != nil {
		t.Errorf("once there is room: %v", err)
	}
}
