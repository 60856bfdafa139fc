package gateway

import (
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/gtp/gtpu"
)

func TestSessionsAreBounded(t *testing.T) {
	c := testConfig()
	c.MaxSessions = 1
	l := newLab(t, c)
	l.attach(0, eps.IPv4)
	equal(t, call[*gtp.CreateSessionResponse](l, 0, request(1, eps.IPv4)).Cause, gtp.NoResourcesAvailable)
	l.attach(0, eps.IPv4) // in place of its own
}

func TestALongNonIPMessageIsDropped(t *testing.T) {
	server, at := listen(t, loopback)
	c := testConfig()
	c.APNs[0].NonIPServer = at
	l := newLab(t, c)
	teid := nonIPOverS11U(l).Bearers[0].SGWS11U.TEID
	read(t, server)
	l.write(gtpu.AppendPDU(nil, teid, make([]byte, maxNonIP+1)))
	l.write(gtpu.AppendPDU(nil, teid, make([]byte, maxNonIP)))
	data, _ := read(t, server)
	equal(t, len(data), maxNonIP)
}

func TestErrorIndicationsAreRationed(t *testing.T) {
	l := newLab(t, testConfig())
	l.mu.Lock() // so that no tick comes between
	defer l.mu.Unlock()
	for range 2 * maxIndications {
		l.tunnelled(loopback.Addr(), gtpu.Header{Type: gtpu.GPDU, TEID: 12345}, nil, nil)
	}
	equal(t, l.indications, maxIndications)
}
