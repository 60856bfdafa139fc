package gateway

import (
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/gtp/gtpu"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/upf"
)

func TestSessionsAreBounded(t *testing.T) {
	c := testConfig()
	c.MaxSessions = 1
	l := newLab(t, c)
	l.attach(0, eps.IPv4)
	check.Equal(t, call[*gtp.CreateSessionResponse](l, 0, request(1, eps.IPv4)).Cause, gtp.NoResourcesAvailable)
	l.attach(0, eps.IPv4) // in place of its own
}

func TestALongNonIPMessageIsDropped(t *testing.T) {
	server, at := listen(t, loopback)
	c := testConfig()
	c.APNs[0].NonIPServer = at
	l := newLab(t, c)
	teid := nonIPOverS11U(l).Bearers[0].SGWS11U.TEID
	read(t, server)
	l.write(gtpu.AppendPDU(nil, teid, make([]byte, upf.MaxNonIP+1)))
	l.write(gtpu.AppendPDU(nil, teid, make([]byte, upf.MaxNonIP)))
	data, _ := read(t, server)
	check.Equal(t, len(data), upf.MaxNonIP)
}
