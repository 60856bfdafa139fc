package diameter

import (
	"io"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/trace"
)

// This runs in virtual time, so that no connection times out before the test wants it to.
func TestConnectionsAwaitingTheirCERAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := check.Must(New(Config{Identity: "hss.localdomain", Realm: "localdomain"}, Service{}, trace.Hooks{}))
		defer n.Close()
		arrivals := make(chan net.Conn)
		n.wg.Go(func() {
			n.acceptAll(listener{accept: func() (conn, error) {
				select {
				case c := <-arrivals:
					return conn{ReadWriteCloser: c, transport: TCP}, nil
				case <-n.ctx.Done():
					return conn{}, net.ErrClosed
				}
			}})
		})
		var open atomic.Int32
		dialSilently := func(count int) {
			for range count {
				client, server := net.Pipe()
				open.Add(1)
				go func() {
					_, _ = io.Copy(io.Discard, client)
					open.Add(-1)
				}()
				arrivals <- server
			}
			synctest.Wait()
		}

		for range 2 { // those that time out make room for as many
			dialSilently(maxHandshakes)
			check.Is(t, "the number open at the limit", open.Load(), maxHandshakes)
			dialSilently(1)
			check.Is(t, "the number open after one too many", open.Load(), maxHandshakes)
			time.Sleep(handshakeTimeout)
			synctest.Wait()
			check.Is(t, "the number open after the time-out", open.Load(), 0)
		}
	})
}
