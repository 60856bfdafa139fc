package s1gw

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/nf/backhaul"
	"github.com/covey-epc/covey/trace"
)

func nasUp(gid byte, rid group.RID, n int) group.Message {
	uplink := group.Uplink{Handle: "handle", MemberUplink: group.MemberUplink{Item: make(group.Item, group.MaxItem)}}
	return group.NewMessage(group.Common, rid, group.NASUp{Group: group.ID{gid}, Uplinks: slices.Repeat([]group.Uplink{uplink}, n)})
}

func nasDown(id group.GatewayID, n, size int) []byte {
	var m group.NASDown
	for i := range n {
		m.Downlinks = append(m.Downlinks, group.Downlink{Handle: group.Handle(bytes.Repeat([]byte{byte(i)}, group.MaxHandle)), Item: make(group.Item, size)})
	}
	return group.Encode(group.Common, id.RID(), m)
}

// contents collects what goes down from now on. Each datagram must be a whole message.
func (r *rig) contents() *[][]byte {
	contents := new([][]byte)
	r.down = func(_ netip.AddrPort, datagram []byte) {
		envelope := check.Must(channel(datagram[3]).Open(datagram))
		*contents = append(*contents, check.Must(group.ParseSingle(envelope)).Blocks[0].Content)
	}
	return contents
}

func TestNASAckGoesByRoundIDAndNASDownByGatewayID(t *testing.T) {
	r := newRig(t)
	largest := nasUp(1, ridOf(1, 1), 53)
	r.from(1, 1, largest)
	r.from(2, 2, nasUp(2, ridOf(2, 1), 1))
	check.Is(t, "the block went up unchanged", bytes.Equal(r.sent[0].Blocks[0].Content, largest.Blocks[0].Content), true)
	r.fromMME(r.now, group.Encode(group.Common, ridOf(1, 1), group.NASAck{Accepted: group.NewBitmap(53)}))
	r.expect(answer{1, group.TypeNASAck, 0})

	r.pass(roundRouteLifetime)
	r.fromMME(r.now, nasDown(2, 1, 50))
	r.fromMME(r.now, nasDown(3, 1, 50))
	r.expect(answer{2, group.TypeNASDown, 0})
}

func TestAGatewayCannotDrawOrSendAnothersNAS(t *testing.T) {
	r := newRig(t)
	for _, m := range []group.Message{
		nasUp(1, ridOf(2, 1), 1), // another's group
		nasUp(2, ridOf(1, 1), 1), // another's id
		nasUp(2, ridOf(3, 1), 1), // one that may be listed later
		check.Must(group.Parse(nasDown(2, 1, 50))),
	} {
		r.from(2, 2, m)
		r.expect(answer{2, group.TypeStatus, byte(group.Refused)})
	}
	check.Is(t, "messages to the MME", len(r.sent), 0)
}

func TestAfterARestartNASDownWaitsForItsGateway(t *testing.T) {
	r := newRig(t)
	for range 1000 {
		r.fromMME(r.now, nasDown(1, 1, group.MaxItem))
	}
	r.fromMME(r.now, nasDown(2, 1, 50))
	r.pass(heldLifetime - 1)
	r.expect()
	r.from(1, 1, group.NewMessage(group.Common, group.RID{8}, group.FilterRequest{Group: group.ID{1}}))
	if n := len(r.heard); n < 200 || n*group.MaxItem > maxHeld {
		t.Errorf("%d downlinks were held", n)
	}
	r.heard = nil
	r.pass(1)
	r.from(2, 2, hello(2, 1, 1))
	r.expect()
}

func TestAfterARestartARoundGoesOn(t *testing.T) {
	r := newRig(t)
	r.from(1, 1, group.NewMessage(scheme, ridOf(1, 1), group.Response{Answered: group.NewBitmap(3)}))
	for range 2 {
		r.fromMME(r.now, group.Encode(scheme, ridOf(1, 1), group.Result{Decided: group.NewBitmap(3)}))
		r.expect(answer{1, group.TypeResult, 0})
	}
}

func TestLongAnswersGoDownAsWholeDatagrams(t *testing.T) {
	for size, n := range map[int]int{120: group.MaxEntries, group.MaxItem: 50} {
		r := newRig(t)
		contents := r.contents()
		r.from(1, 1, hello(1, 1, group.MaxEntries))
		result := group.Result{Decided: group.NewBitmap(group.MaxEntries)}
		for i := range n {
			result.Decided.Set(i)
			result.Outcomes = append(result.Outcomes, group.Outcome{
				Algorithms: group.Algorithms{EEA: nas.EEA2, EIA: nas.EIA2}, Item: bytes.Repeat([]byte{byte(i)}, size),
			})
		}
		r.fromMME(r.now, group.Encode(scheme, ridOf(1, 1), result))
		joined := group.Result{Decided: group.NewBitmap(group.MaxEntries)}
		for _, content := range *contents {
			part := check.Must(group.ParseResult(content, group.MaxEntries))
			for rank, i := range part.Decided.All() {
				joined.Decided.Set(i)
				joined.Outcomes = append(joined.Outcomes, part.Outcomes[rank])
			}
		}
		check.Is(t, "the parts make up RESULT", bytes.Equal(joined.Append(nil), result.Append(nil)), true)

		*contents = nil
		r.fromMME(r.now, nasDown(1, n, size))
		var down group.NASDown
		for _, content := range *contents {
			down.Downlinks = append(down.Downlinks, check.Must(group.ParseNASDown(content)).Downlinks...)
		}
		check.Is(t, "the parts make up NAS-DOWN", bytes.Equal(group.Encode(group.Common, group.GatewayID(1).RID(), down), nasDown(1, n, size)), true)
	}
}

func TestAnMMEThatStaysAwayIsNotCalledBusy(t *testing.T) {
	r := newRig(t)
	r.pass(maxOutage)
	r.setConnected(r.now, false)
	r.pass(maxOutage - 1)
	r.setConnected(r.now, false) // another dial has failed
	r.from(1, 1, hello(1, 1, 3))
	r.expect(answer{1, group.TypeStatus, byte(group.Busy)})
	r.pass(1)
	r.from(1, 1, hello(1, 2, 3))
	r.expect()
}

func TestAReplayFromElsewhereTakesNoDownlinkFromAGateway(t *testing.T) {
	r, down := newRig(t), func(port uint16) answer { return answer{port, group.TypeNASDown, 0} }
	r.from(1, 1, nasUp(1, ridOf(1, 1), 1))
	for range 10 {
		r.pass(5 * time.Second)
		r.from(1, 1, backhaul.Probe(group.RID{7}))
	}
	r.heard = nil
	r.from(1, 666, nasUp(1, ridOf(1, 1), 1))
	r.from(1, 667, nasUp(1, ridOf(1, 2), 1))
	r.fromMME(r.now, nasDown(1, 1, 50))
	r.fromMME(r.now, group.Encode(group.Common, group.RID{}, group.Rekey{Group: group.ID{1}}))
	r.expect(down(1), down(667), answer{1, group.TypeRekey, 1}, answer{667, group.TypeRekey, 1})

	r.from(1, 1, nasUp(1, ridOf(1, 3), 1))
	r.pass(addressLifetime)
	r.fromMME(r.now, nasDown(1, 1, 50))
	r.expect(down(1))
}

func TestAGatewayThatHasMovedGetsItsDownlinksAtOnce(t *testing.T) {
	r, down := newRig(t), func(port uint16) answer { return answer{port, group.TypeNASDown, 0} }
	r.from(1, 1, nasUp(1, ridOf(1, 1), 1))
	r.from(1, 2, nasUp(1, ridOf(1, 2), 1))
	r.fromMME(r.now, nasDown(1, 1, 50))
	r.expect(down(1), down(2))
	for range 3 {
		r.pass(5 * time.Second)
		r.from(1, 2, backhaul.Probe(group.RID{7}))
		r.expect(answer{2, group.TypeStatus, byte(group.Done)})
	}
	r.fromMME(r.now, nasDown(1, 1, 50))
	r.expect(down(2))
}

func TestAnMTCGatewayOfVersionOneIsReported(t *testing.T) {
	r := newRig(t)
	var told []string
	r.hooks.OnOutcome = func(o trace.Outcome) { told = append(told, o.Detail) }
	old := hello(1, 1, 3).Append(nil)
	old[0] = 1
	r.fromGateway(r.now, netip.AddrPort{}, channel(1).Seal(nil, old))
	if len(told) != 1 || !strings.Contains(told[0], "gateway 1") || !strings.Contains(told[0], "upgrade") {
		t.Errorf("the operator is told %q", told)
	}
}
