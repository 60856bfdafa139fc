package sctp

import (
	"cmp"
	"math"
	"time"
)

// congestion is the control of RFC 9260 7.2, under its names. It counts bytes.
type congestion struct {
	pmtu, cwnd, ssthresh int
	flight               int
	partialBytesAcked    int
	recovery             int  // chunks to be acknowledged before Fast Recovery ends
	hurry                bool // one packet may leave whatever cwnd says (7.2.4)
}

func newCongestion(mtu int) congestion {
	return congestion{pmtu: mtu, cwnd: min(4*mtu, max(2*mtu, 4404)), ssthresh: math.MaxInt}
}

func (c *congestion) mayTransmit() bool { return c.flight < c.cwnd || c.hurry }

// acknowledged follows a step of the cumulative TSN, which took bytes out of flight.
func (c *congestion) acknowledged(chunks, bytes int) {
	switch {
	case c.recovery > 0:
		c.recovery = max(0, c.recovery-chunks)
	case c.flight+bytes < c.cwnd: // a window that is not used does not grow
	case c.cwnd <= c.ssthresh:
		c.cwnd += min(bytes, 2*c.pmtu)
	default:
		c.partialBytesAcked += bytes
		if c.partialBytesAcked >= c.cwnd {
			c.partialBytesAcked -= c.cwnd
			c.cwnd += c.pmtu
		}
	}
}

// sawLoss halves the window, once for all the chunks that are outstanding.
func (c *congestion) sawLoss(outstanding int) {
	if c.recovery == 0 {
		c.ssthresh = max(c.cwnd/2, 4*c.pmtu)
		c.cwnd, c.partialBytesAcked, c.recovery, c.hurry = min(c.cwnd, c.ssthresh), 0, outstanding, true
	}
}

func (c *congestion) timedOut() {
	c.ssthresh = max(c.cwnd/2, 4*c.pmtu)
	c.cwnd, c.partialBytesAcked, c.recovery = c.pmtu, 0, 0
}

// retransmissionTimeout is RTO (RFC 9260 6.3.1). The zero value is ready for use.
type retransmissionTimeout struct{ srtt, rttvar, value time.Duration }

func (r *retransmissionTimeout) get() time.Duration { return cmp.Or(r.value, rtoMin) }
func (r *retransmissionTimeout) backOff()           { r.value = min(2*r.get(), rtoMax) }

func (r *retransmissionTimeout) measured(rtt time.Duration) {
	if r.srtt == 0 {
		r.srtt, r.rttvar = rtt, rtt/2
	} else {
		r.rttvar += ((r.srtt - rtt).Abs() - r.rttvar) / 4
		r.srtt += (rtt - r.srtt) / 8
	}
	r.value = min(max(r.srtt+4*r.rttvar, rtoMin), rtoMax)
}
