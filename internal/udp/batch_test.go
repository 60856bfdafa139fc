package udp

import (
	"net/netip"
	"testing"
	"time"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/trace"
)

func TestABatchPassesWhatCannotLeave(t *testing.T) {
	for _, c := range []struct{ listen, loopback string }{{"127.0.0.1:0", "127.0.0.1"}, {"0.0.0.0:0", "127.0.0.1"}, {"[::1]:0", "::1"}} {
		t.Run(c.listen, func(t *testing.T) {
			conn, bound, err := Listen(host.Machine{}, netip.MustParseAddrPort(c.listen))
			if err != nil && c.loopback == "::1" {
				t.Skip("needs IPv6: ", err)
			}
			check.NoError(t, err)
			self := netip.AddrPortFrom(netip.MustParseAddr(c.loopback), bound.Port())
			datagrams, lost := make([]Datagram, 150), 0
			for i := range datagrams {
				datagrams[i] = Datagram{self, []byte{byte(i)}}
			}
			datagrams[7].Data = make([]byte, maxDatagram+1)
			NewWriter(conn).Write(datagrams, func(Datagram, error) { lost++ })

			defer time.AfterFunc(time.Minute, func() { _ = conn.Close() }).Stop()
			next := 0
			Serve(conn, func(from netip.AddrPort, b []byte) {
				if from != self || len(b) != 1 || int(b[0]) != next {
					t.Errorf("got % x from %v, want %x", b, from, next)
				}
				next++
				if next == 7 {
					next++
				} else if next == len(datagrams) {
					_ = conn.Close()
				}
			})
			if lost != 1 || next != len(datagrams) {
				t.Errorf("%d lost, and read up to %d", lost, next)
			}
		})
	}
}

func TestABurstArrivesInOrderAndIsCutAtItsSize(t *testing.T) {
	socket := check.Must(Open(host.Machine{}, netip.MustParseAddrPort("127.0.0.1:0"), trace.Capillary, trace.Hooks{}))
	socket.SendAll([]Datagram{{socket.Addr(), []byte("a")}, {socket.Addr(), []byte("long")}, {socket.Addr(), []byte("b")}})
	got := ""
	socket.ServeBursts(2, func(burst []Received) {
		for _, d := range burst {
			got += string(d.Data) + " "
			if d.From == socket.Addr() && d.Data[0] == 'b' {
				check.NoError(t, socket.Close())
			}
		}
	})
	check.Equal(t, got, "a lo b ")
}
