package upf

import (
	"bytes"
	"testing"

	"github.com/covey-epc/covey/gtp/gtpu"
	"github.com/covey-epc/covey/internal/check"
)

func TestOutsideTakesOnlyWhatWouldLeave(t *testing.T) {
	taken := make(chan []byte, 8)
	cfg := testConfig()
	cfg.Outside = func(packet []byte) { taken <- bytes.Clone(packet) }
	r := newRig(t, cfg)
	one, other := r.join(1, "internet"), r.join(2, "internet")

	ping := one.pingTo("10.45.0.1")
	one.up(ping.Append(nil))
	check.Is(t, "the gateway still answers pings", ping.AnsweredBy(r.receive(gtpu.GPDU, 101)), true)
	one.up(other.datagram("192.0.2.1:5683")) // under another's address
	one.up(one.datagram(other.ipv4.String() + ":9"))
	one.up(one.datagram("192.0.2.1:5683"))
	check.Equal(t, string(<-taken), string(one.datagram("192.0.2.1:5683")))
}
