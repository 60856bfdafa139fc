package tier2

import (
	"bytes"
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/check"
)

func (r *rig) acked(member int, want group.MemberAck) {
	r.t.Helper()
	check.Equal(r.t, check.Must(group.ParseMemberAck(r.got(member, group.TypeNASAck).Content)), want)
}

func TestUplinksAreGatheredAndEachGetsItsOwnAnswer(t *testing.T) {
	r := newRig(t, 0)
	check.NoError(t, r.uplink(1, item(1, 50)))
	r.pass(uplinkGather - 1)
	check.NoError(t, r.uplink(2, item(2, 50)))
	r.sentAll(group.TypeNASUp, 0)
	r.pass(1)
	block := r.sent(group.TypeNASUp)
	if got := uplinks(block); len(got) != 2 || !bytes.Equal(got[1].Item, item(2, 50)) || got[1].STMSI.MTMSI != 2 || block.rid.Gateway() != ownID {
		t.Fatalf("round %v has %+v", block.rid, got)
	}
	check.NoError(t, r.answer(block.rid, group.NASAck{Accepted: first(1, 2)}))
	r.acked(1, group.MemberAck{OK: true, Tag: item(1, 50).Tag()})
	r.acked(2, group.MemberAck{Tag: item(2, 50).Tag()})
	check.Is(t, "members present", len(r.present), 1)
	check.Equal(t, r.Stats().Counts, Counts{Accepted: 1, Rejected: 1})
}

func TestABatchDoesNotWaitOnceAllAreIn(t *testing.T) {
	t.Run("expected", func(t *testing.T) {
		r := newRig(t, 2)
		check.NoError(t, errors.Join(r.uplink(1, item(1, 50)), r.uplink(outsiders, item(1, 50))))
		r.sentAll(group.TypeNASUp, 0)
		check.NoError(t, r.uplink(2, item(2, 50)))
		r.sent(group.TypeNASUp)
	})
	t.Run("a round's Attach Completes", func(t *testing.T) {
		r := newRig(t, 3)
		rid := r.responded(3)
		check.NoError(t, errors.Join(r.answer(rid, accepting(3, 1)), r.uplink(1, item(1, 50))))
		rest := accepting(3, 2, 3)
		rest.Outcomes[1] = group.Outcome{}
		check.NoError(t, r.answer(rid, rest))
		r.sentAll(group.TypeNASUp, 0)
		check.NoError(t, r.uplink(2, item(2, 50)))
		check.Is(t, "uplinks", len(uplinks(r.sent(group.TypeNASUp))), 2)
	})
	for size, fit := range map[int]int{50: group.MaxEntries, group.MaxItem: 53} {
		r := newRig(t, 0)
		for member := 1; member <= fit+1; member++ {
			check.NoError(t, r.uplink(member, item(member, size)))
		}
		check.Is(t, "uplinks in a full batch", len(uplinks(r.sent(group.TypeNASUp))), fit)
	}
}

func TestAMembersRepeatsAreNotMultipliedUpward(t *testing.T) {
	r := newRig(t, 0)
	repeat := func(d time.Duration) {
		for range d / (50 * time.Millisecond) {
			check.NoError(t, r.uplink(1, item(1, 50)))
			r.pass(50 * time.Millisecond)
		}
	}
	repeat(uplinkGather + group.RoundLifetime)
	for _, block := range r.sentAll(group.TypeNASUp, 6) {
		check.Is(t, "uplinks", len(uplinks(block)), 1)
	}
	repeat(uplinkGather) // the gateway has given up, so this is a new batch
	check.NoError(t, r.answer(r.sent(group.TypeNASUp).rid, group.NASAck{Accepted: first(1, 1)}))
	repeat(time.Second)
	r.gotAll(1, group.TypeNASAck, 21)
	r.sentAll(group.TypeNASUp, 0)
}

func TestAStatusIsNotPassedOnAsARefusalOfAnUplink(t *testing.T) {
	for cause, resends := range map[group.Status]int{group.Busy: 5, group.Refused: 0} {
		r := newRig(t, 1)
		check.NoError(t, r.uplink(1, item(1, 50)))
		if r.answer(r.sent(group.TypeNASUp).rid, cause) == nil {
			t.Errorf("%v is no error", cause)
		}
		r.pass(time.Minute)
		r.sentAll(group.TypeNASUp, resends)
		check.Is(t, "members told, and open uplinks", len(r.down)+r.Stats().Uplinks, 0)
	}
}

func TestOutsidersCannotCrowdOutUplinks(t *testing.T) {
	r := newRig(t, 0)
	for range 10 {
		for i := range 1000 {
			_ = r.uplink(outsiders+i, item(i, 50))
		}
		r.pass(uplinkGather)
	}
	check.Is(t, "outsiders' open uplinks", r.Stats().Uplinks, maxUplinks/16)
	taken := 0
	for member := 1; member <= maxUplinks; member++ {
		if r.uplink(member, item(member, 50)) == nil {
			taken++
		}
	}
	check.Is(t, "members' open uplinks", taken, maxUplinks-maxUplinks/16)
	r.pass(time.Minute)
	check.Is(t, "what is left", r.nas.open+r.nas.outsiders+len(r.nas.latest)+r.nas.sent.Len(), 0)
}

func TestAnAddressHasOnePlaceInABatchWhichNoOutsiderTakesFromIt(t *testing.T) {
	r := newRig(t, 0)
	altered := item(1, 60) // with the tag of the member's own
	check.NoError(t, r.fromAddress(address(1), datagram(group.RID{}, group.MemberUplink{Item: altered}, 0)))
	check.NoError(t, r.uplink(1, item(1, 50)))
	check.ErrorIs(t, r.uplink(1, item(2, 50)), ErrBusy)
	r.pass(uplinkGather)
	if got := uplinks(r.sent(group.TypeNASUp)); len(got) != 2 || len(got[1].Item) != 50 {
		t.Errorf("the batch has %+v", got)
	}
}

func TestARelayedMemberThatMissedARekeyIsToldTheEpoch(t *testing.T) {
	r := newRig(t, 1)
	check.NoError(t, r.fromAddress(address(1), datagram(group.RID{}, group.MemberUplink{Item: item(1, 50)}, latest-1)))
	check.NoError(t, r.answer(r.sent(group.TypeNASUp).rid, group.NASAck{Accepted: first(1, 1)}))
	r.down[address(1)] = r.down[address(1)][1:] // NAS-ACK
	check.Equal(t, check.Must(group.ParseBeacon(r.got(1, group.TypeBeacon).Content)).Epoch, latest)
}

func nasDown(handles ...group.Handle) (m group.NASDown) {
	for _, handle := range handles {
		m.Downlinks = append(m.Downlinks, group.Downlink{Handle: handle, Item: item(1, 50)})
	}
	return m
}

func TestADownlinkFindsItsMemberThroughAGatewayThatHasRestarted(t *testing.T) {
	for _, text := range []string{"192.0.2.1:5", "[2001:db8::1]:65535", "[fe80::1%12]:5"} {
		member, before, after := netip.MustParseAddrPort(text), newRig(t, 1), newRig(t, 1)
		check.NoError(t, before.fromAddress(member, datagram(group.RID{}, group.MemberUplink{Item: item(1, 50)}, latest)))
		check.NoError(t, after.answer(ownID.RID(), nasDown(uplinks(before.sent(group.TypeNASUp))[0].Handle)))
		if got := after.down[member]; len(got) != 1 || got[0].Kind != group.TypeNASDown || !bytes.Equal(got[0].Content, item(1, 50)) {
			t.Errorf("%v got %v", member, got)
		}
	}
}

func TestAHandleCannotLeadOffTheLink(t *testing.T) {
	for own, handles := range map[string][]string{
		"0.0.0.0": {
			"01", "c00002010005ff", "c00002010000", "000000000005", "e00000010005", "ffffffff0005",
			"00000000000000000000ffffc00002010005", "ff0200000000000000000000000000010005", "0000000000000000000000000000000000050001",
		},
		"192.0.2.9":   {"20010db80000000000000000000000010005", "7f0000010005"},
		"127.0.0.1":   {"c00002010005"},
		"2001:db8::9": {"c00002010005", "000000000000000000000000000000010005"},
	} {
		r := newRig(t, 0)
		r.SetLink(netip.MustParseAddr(own))
		for _, handle := range handles {
			check.ErrorIs(t, r.answer(ownID.RID(), nasDown(group.Handle(check.Hex(handle)))), ErrUnexpected)
		}
		check.Is(t, "addresses sent to", len(r.down), 0)
	}
	r := newRig(t, 0)
	check.ErrorIs(t, r.answer(ownID.RID(), nasDown("bad", check.Must(r.handleOf(address(1))))), ErrUnexpected)
	r.got(1, group.TypeNASDown)
}

// FuzzGateway gives a round that awaits RESULT, and a batch that awaits NAS-ACK, any bytes from either side.
func FuzzGateway(f *testing.F) {
	for _, body := range []group.Body{accepting(2, 1), group.NASAck{Accepted: first(1, 2)}, nasDown("handle"), group.Busy} {
		f.Add(datagram(group.RID{}, group.MemberUplink{Item: item(1, 50)}, 0), byte(body.Type()), body.Append(nil))
	}
	f.Fuzz(func(t *testing.T, up []byte, kind byte, content []byte) {
		r := newRig(t, 2)
		round := r.responded(2)
		check.NoError(t, errors.Join(r.uplink(1, item(1, 50)), r.uplink(2, item(2, 50))))
		batch := r.sent(group.TypeNASUp).rid
		_ = r.fromAddress(address(1), bytes.Clone(up))
		for _, rid := range []group.RID{round, batch} {
			_ = r.answer(rid, group.Raw{Kind: group.Type(kind), Content: content})
		}
		r.pass(2 * time.Minute)
		if left := r.rounds.Len() + len(r.registering) + r.nas.open + len(r.nas.latest) + r.nas.acks.Len(); left != 0 {
			t.Errorf("%d things are left", left)
		}
	})
}
