package sim

import (
	"context"
	"encoding/binary"
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/covey-epc/covey/internal/ip"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/sim/lab"
)

// MaxReadings is the most that a device sends in a run.
const MaxReadings = 1000

// A reading is a UDP packet of 50 bytes, which begins with its number.
const readingData = 50 - 20 - 8

// readingsTo is on the outside (RFC 5737). With no TUN device, nothing leaves the process.
var readingsTo = netip.MustParseAddrPort("192.0.2.1:5683")

func newReading(from netip.Addr, number int) []byte {
	var data [readingData]byte
	binary.BigEndian.PutUint16(data[:], uint16(number))
	return ip.AppendUDP(nil, netip.AddrPortFrom(from, readingsTo.Port()), readingsTo, data[:])
}

// collector is the server beyond the SGW/PGW. It is safe for concurrent use.
type collector struct {
	mu       sync.Mutex
	seen     map[reading]bool
	repeated int
}

type reading struct {
	from   [4]byte
	number uint16
}

// take fits gateway.Config.Outside. It counts only what is a reading, byte for byte.
func (c *collector) take(packet []byte) {
	p, ok := ip.Parse(packet)
	if !ok || !p.Src.Is4() {
		return
	}
	data, ok := p.Datagram()
	if !ok || len(data) != readingData {
		return
	}
	r := reading{p.Src.As4(), binary.BigEndian.Uint16(data)}
	if string(packet) != string(newReading(p.Src, int(r.number))) {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.seen == nil {
		c.seen = map[reading]bool{}
	}
	if c.seen[r] {
		c.repeated++
	}
	c.seen[r] = true
}

func (c *collector) counts() (delivered, repeated int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.seen), c.repeated
}

func (c *collector) reset() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.seen, c.repeated = nil, 0
}

// sendReadings has each device that is in send its readings, as a meter would:
// each from idle, and the whole fleet's first before any second.
func (r *attachRun) sendReadings(ctx context.Context) error {
	if r.opts.Readings == 0 || r.stalled {
		return nil
	}
	in := r.admitted()
	err := r.goIdle(ctx, in)
	r.collector.reset()
	r.meter.nextPhase(nil)
	r.report.Delivered = new(0)
	for number := 0; number < r.opts.Readings && err == nil; number++ {
		err = r.readOnce(ctx, in, number)
	}
	if err == nil && r.core != nil {
		err = r.awaitReadings(ctx, len(in)*r.opts.Readings)
	}
	if r.core != nil {
		*r.report.Delivered, r.report.DeliveredTwice = r.collector.counts()
	}
	return r.addAfter(err)
}

// goIdle ends the connections of the attach, which are no part of a reading's cost.
func (r *attachRun) goIdle(ctx context.Context, in []*member) error {
	if r.opts.Relayed {
		return nil
	}
	return r.drive(ctx, newWave("going idle", len(in), r.opts.Options), in, release, until(ran.Released))
}

func release(m *member) { m.modem.Start(ran.Release{}) }

// readOnce has each member send one reading. Beyond another's SGW/PGW nothing is in
// sight, so there a reading is a ping, and its answer shows that it arrived.
func (r *attachRun) readOnce(ctx context.Context, in []*member, number int) error {
	start, ends := func(m *member) { r.sendReading(m, number) }, ran.Sent
	if r.core == nil {
		start, ends = r.sendPing, ran.Pinged
	}
	if r.opts.Relayed {
		start = r.opts.inBlocks(in, start)
	}
	arrived := r.tally.pings()
	err := r.drive(ctx, r.newWave("reading", len(in), r.opts.Relayed), in, start, func(m *member, e ran.Event) (bool, ran.EventKind) {
		if e.Kind != ends {
			return false, ""
		}
		r.tally.noteEnd("reading", e)
		switch {
		case r.opts.Relayed || e.Err != nil:
			return true, ""
		case !r.opts.NBIoT: // on NB-IoT the device has told the MME to release it
			release(m)
		}
		return true, ran.Released
	})
	*r.report.Delivered += r.tally.pings() - arrived
	return err
}

func (r *attachRun) sendReading(m *member, number int) {
	address := r.tally.address(m)
	switch {
	case !address.Is4():
		r.eventsOf(m)(ran.Event{Kind: ran.Sent, Err: errors.New("the device has no IPv4 address")})
	case r.opts.Relayed:
		m.node.Send(newReading(address, number))
	default:
		m.modem.Start(ran.Send{Data: newReading(address, number), Release: nas.NoFurtherData})
	}
}

// awaitReadings gives the last ones a second, since no signalling follows their arrival.
func (r *attachRun) awaitReadings(ctx context.Context, all int) error {
	began := time.Now()
	return lab.Until(ctx, func() bool {
		delivered, _ := r.collector.counts()
		return delivered >= all || time.Since(began) > time.Second
	})
}
