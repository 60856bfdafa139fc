package sctp

import (
	"fmt"
	"slices"
	"testing"

	"github.com/covey-epc/covey/internal/check"
)

// BenchmarkRoundTrip echoes messages of 100 bytes, with some always in flight,
// over the transport that Auto picks. It times both ends.
func BenchmarkRoundTrip(b *testing.B) {
	for _, inFlight := range []int{1, 64, 1024} {
		b.Run(fmt.Sprintf("in-flight=%d", inFlight), func(b *testing.B) {
			client, server := transport{}.pair(b)
			go func() { _ = echo(server, 1<<62) }()
			b.ReportAllocs()
			b.ResetTimer()
			check.NoError(b, client.Write(slices.Repeat([]Message{numbered(1, 100)}, inFlight)...))
			check.NoError(b, echo(client, b.N))
			b.ReportMetric(2*float64(b.N)/b.Elapsed().Seconds(), "messages/s")
		})
	}
}

func echo(c Conn, count int) error {
	for batch := make([]Message, 256); count > 0; {
		n, err := c.Read(batch)
		if err == nil {
			err = c.Write(batch[:n]...)
		}
		if err != nil {
			return err
		}
		count -= n
	}
	return nil
}
