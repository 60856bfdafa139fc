package lab

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"sync"
	"time"
)

// inTransit bounds the reads that a relay holds in each direction.
const inTransit = 4096

// relay passes TCP connections on, and delays each direction as a long link does.
type relay struct {
	listener *net.TCPListener
	cancel   context.CancelFunc
	workers  sync.WaitGroup
}

func startRelay(to netip.AddrPort, oneWay time.Duration) (*relay, error) {
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(anyPort))
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	r := &relay{listener: listener, cancel: cancel}
	r.workers.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", to.String())
			if err != nil {
				_ = near.Close()
				continue
			}
			r.pass(ctx, near, far, oneWay)
			r.pass(ctx, far, near, oneWay)
		}
	})
	return r, nil
}

func (r *relay) addr() netip.AddrPort { return r.listener.Addr().(*net.TCPAddr).AddrPort() }

// pass copies one direction. When it ends it closes to, which ends the other.
func (r *relay) pass(ctx context.Context, from, to net.Conn, delay time.Duration) {
	type chunk struct {
		due  time.Time
		data []byte
	}
	line := make(chan chunk, inTransit)
	hangUp := func() { _ = to.Close() }
	stop := context.AfterFunc(ctx, hangUp)
	r.workers.Go(func() {
		defer close(line)
		for buffer := make([]byte, 64<<10); ; {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			line <- chunk{time.Now().Add(delay), bytes.Clone(buffer[:n])}
		}
	})
	r.workers.Go(func() {
		defer stop()
		defer hangUp()
		for c := range line {
			time.Sleep(time.Until(c.due))
			_, _ = to.Write(c.data) // the other direction's Read sees the same failure
		}
	})
}

func (r *relay) close() {
	_ = r.listener.Close()
	r.cancel()
	r.workers.Wait()
}
