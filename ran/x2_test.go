package ran_test

import (
	"net/netip"
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/sctp"
	"github.com/covey-epc/covey/sim/lab"
	"github.com/covey-epc/covey/x2ap"
)

func TestNeighboursAreBounded(t *testing.T) {
	r := newRig(t, lab.Config{})
	cfg := r.ENB(1)
	cfg.Handover.X2 = netip.MustParseAddrPort("127.0.0.1:0")
	addr, plmn := r.dial(cfg).X2Addr(), cfg.TAI.PLMN
	meet := func(id uint32) error {
		conn, err := sctp.Dial(r.ctx, addr, sctp.Config{})
		if err != nil {
			return err
		}
		t.Cleanup(conn.Abort)
		carrier := x2ap.Carrier{Bandwidth: 50}
		req := &x2ap.X2SetupRequest{Cells: []x2ap.ServedCell{{ECGI: eps.ECGI{PLMN: plmn}, PLMNs: []eps.PLMN{plmn}, Uplink: carrier, Downlink: carrier}}}
		req.ENB.PLMN, req.ENB.ID = plmn, id
		pdu, err := x2ap.Append(nil, req)
		check.NoError(r.t, err)
		err = conn.Write(sctp.Message{PPID: x2ap.PPID, Data: pdu})
		if err == nil {
			_, err = conn.Read(make([]sctp.Message, 1))
		}
		return err
	}
	for id := range uint32(256) {
		check.NoError(r.t, meet(2+id))
	}
	if meet(1000) == nil {
		t.Error("one neighbour too many was set up")
	}
}
