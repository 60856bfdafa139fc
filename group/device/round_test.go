package device_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/hgmaka"
	"github.com/covey-epc/covey/group/shamir"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
)

var roundSchemes = []group.Scheme{hgmaka.New(), shamir.New()}

func (w *world) lastRequest() (head []byte, attach *nas.AttachRequest, pdn *nas.PDNConnectivityRequest) {
	request := w.requests[len(w.requests)-1]
	attach = check.Must(nas.Decode(request[9:], nas.Uplink)).(*nas.AttachRequest)
	return request[:9], attach, check.Must(nas.Decode(attach.ESM, nas.Uplink)).(*nas.PDNConnectivityRequest)
}

func TestARoundLeavesAContextForTheBaseband(t *testing.T) {
	for _, scheme := range roundSchemes {
		w := newWorld(t, scheme)
		w.boot(device.SessionConfig{IMEISV: "1234567890123456", APN: "iot"})
		w.await(device.Admitted)

		head, attach, pdn := w.lastRequest()
		check.Is(t, "mode and IMEISV", string(head), string(check.Hex("002143658709214365")))
		check.Is(t, "identity", attach.Identity.GUTI, group.AnonymousGUTI(plmn))
		check.Is(t, "KSI", attach.KSI, nas.NoKey)
		check.Is(t, "APN", pdn.APN, "iot")
		check.Is(t, "Attach Complete", string(w.heard[0].(*nas.AttachComplete).ESM), "\x52\x00\xc2")

		r, _ := w.session.Registration()
		s := r.Security
		if keys(s.KASME) != w.context.keys || s.KSI != 3 || s.UplinkCount != 1 || s.DownlinkCount != 1 || r.GUTI != w.context.guti || r.Address != address {
			t.Errorf("got %+v", r)
		}
		check.Is(t, "the stored context", w.stored().Context, device.Context{})
		check.Is(t, "the deadline", w.session.Deadline(), time.Time{})
		w.command("not relayed")
		w.run(time.Second)
		check.Equal(t, w.story(), "registered")
		if w.session.Send(w.now, []byte("x")) == nil {
			t.Error("it took a reading, though the baseband has its COUNTs")
		}
	}
}

func TestARelayedMemberAsksForDataOverNAS(t *testing.T) {
	w := shamirWorld(t)
	own := &nas.AttachRequest{
		Type: nas.CombinedAttach, KSI: 2, Identity: nas.IMSIIdentity(imsi), ESM: encode(&nas.PDNConnectivityRequest{PDNType: eps.NonIP}),
		Capability: nas.NewUENetworkCapability([]nas.EEA{nas.EEA2}, []nas.EIA{nas.EIA2}, nas.UES1UData),
	}
	w.boot(device.SessionConfig{Relayed: true, Request: own})
	w.await(device.Admitted)
	head, attach, pdn := w.lastRequest()
	check.Is(t, "mode and IMEISV", string(head), string(check.Hex("01ffffffffffffffff")))
	check.Is(t, "capability", string(attach.Capability), string(check.Hex("202000000084")))
	check.Is(t, "identity", attach.Identity, nas.GUTIIdentity(group.AnonymousGUTI(plmn)))
	check.Is(t, "PDN type", pdn.PDNType, eps.NonIP)
	check.Is(t, "the caller's request", own.Identity.IMSI, imsi)
	r, _ := w.session.Registration()
	check.Is(t, "a second copy of the COUNTs", r.Security, nas.Security{})
}

func TestABadConfigurationFailsAtOnce(t *testing.T) {
	long := &nas.AttachRequest{Capability: "\x20\x20", ESM: make([]byte, 200)}
	for want, cfg := range map[string]device.SessionConfig{
		"IMEISV": {IMEISV: "123456789012345x"}, "APN": {APN: "no spaces"}, "carries 224": {Request: long}, "negative": {Resend: -1},
	} {
		w := shamirWorld(t)
		cfg.Relayed = true
		w.boot(cfg)
		if err := w.session.Err(); err == nil || !strings.Contains(err.Error(), want) || len(w.sent) > 0 || !w.session.Deadline().IsZero() {
			t.Errorf("%s: got %v", want, err)
		}
	}
}

// The hour would keep out a relayed member whose KD the HSS has lost.
func TestOnlyARefusedENROLStartsTheHourWithoutAnother(t *testing.T) {
	for refused, startsHour := range map[group.Type]bool{group.TypeEnrol: true, group.TypePathRequest: false} {
		w := shamirWorld(t)
		state := w.stored()
		state.Doubted = true
		w.write(state)
		w.link = func(up bool, datagram []byte) []time.Duration {
			if up && group.Type(datagram[2]) == refused {
				_, rid, _ := split(datagram)
				w.down(group.Encode(group.Common, rid, group.Refused))
			}
			return losing(group.TypeEnrol, group.TypePathRequest)(up, datagram)
		}
		w.boot(relayed)
		w.await(device.Admitted)
		check.NoError(t, w.deliver(envelope(2, w.scheme, group.TypeBeacon, w.rid, w.group[:], be32(1), sized([]byte(group.LTE(plmn))))))
		w.run(time.Second)
		check.Is(t, "whether it asked for both", w.sent[group.TypeEnrol] > 0 && w.sent[group.TypePathRequest] > 0, true)
		check.Is(t, "whether a refused "+refused.String()+" starts the hour", !w.stored().RetriedAt.IsZero(), startsHour)
	}
}

func TestANewMemberEnrolsFirst(t *testing.T) {
	w := shamirWorld(t)
	w.flash = check.Must(device.State{}.MarshalBinary())
	w.boot(relayed)
	w.await(device.Admitted)
	check.Is(t, "KD", w.stored().KD, w.nextKD)
}

// forgedResult is what a party that has the round's key could answer, under any algorithms.
func (w *world) forgedResult(key []byte, eea nas.EEA, eia nas.EIA) []byte {
	algs := group.Algorithms{EEA: eea, EIA: eia}
	box := w.used[fmt.Sprint("the key of round ", w.rid)][18:]
	security := algs.Security([32]byte(key), box)
	item := check.Must(group.SealItem(&security, encode(&nas.AttachReject{Cause: nas.EMMIllegalUE}), nas.Downlink))
	return group.Encode(w.scheme, w.rid, group.Outcome{Algorithms: algs, Item: item})
}

func TestAnAnswerCountsOnlyIfItVerifiesUnderOfferedAlgorithms(t *testing.T) {
	w := registered(t)
	old := w.stored().Context
	w.context, w.link = nil, losing(group.TypeResult)
	w.boot(device.SessionConfig{Relayed: true, Request: &nas.AttachRequest{
		Capability: nas.NewUENetworkCapability([]nas.EEA{nas.EEA0, nas.EEA2}, []nas.EIA{nas.EIA2}), ESM: encode(&nas.PDNConnectivityRequest{}),
	}})
	w.run(time.Second)
	r := w.runs[w.rid]
	refused := [][]byte{w.forgedResult(r.key, nas.EEA0, nas.EIA2), w.forgedResult(r.key, nas.EEA1, nas.EIA2), w.forgedResult(r.key, nas.EEA2, nas.EIA3)}
	for i := 24; i < len(r.result); i++ {
		altered := bytes.Clone(r.result)
		altered[i] ^= 1
		refused = append(refused, altered)
	}
	for i, datagram := range refused {
		if w.deliver(datagram) == nil || w.stored().Context.Security.KASME != old.Security.KASME {
			t.Fatalf("answer %d was taken", i)
		}
	}
	check.NoError(t, w.deliver(r.result))
	w.await(device.Admitted)
	check.Is(t, "the stored key", keys(w.stored().Context.Security.KASME), w.context.keys)
}

func TestNoAnswerCountsBeforeTheMemberHasAKey(t *testing.T) {
	w := shamirWorld(t)
	w.link = losing(group.TypeChallenge)
	w.boot(relayed)
	w.run(time.Second)
	reject := keys(prf(make([]byte, 32), "register", nil, w.algs)).item(encode(&nas.AttachReject{Cause: nas.EMMIllegalUE}), 0, nas.Downlink)
	check.ErrorIs(t, w.deliver(envelope(2, w.scheme, group.TypeResult, w.rid, w.algs, reject)), device.ErrUnexpected)
}

func TestRoundsThatFail(t *testing.T) {
	for name, c := range map[string]struct {
		lost   group.Type
		decide func(*nas.AttachAccept) nas.Message
		took   time.Duration
		rounds int
		want   error
	}{
		"no gateway":   {lost: group.TypeBeacon, took: 30 * time.Second, want: device.ErrNoGateway},
		"no CHALLENGE": {lost: group.TypeChallenge, took: 30 * time.Second, rounds: 2, want: device.ErrNotAdmitted},
		"no RESULT":    {lost: group.TypeResult, took: time.Minute, rounds: 2, want: device.ErrNotAdmitted},
		"no NAS-ACK":   {lost: group.TypeNASAck, took: time.Minute, rounds: 2, want: device.ErrNotAdmitted},
		"empty":        {decide: func(*nas.AttachAccept) nas.Message { return nil }, rounds: 2, want: device.ErrNotAdmitted},
		"no bearer": {rounds: 2, want: device.ErrNotAdmitted, decide: func(m *nas.AttachAccept) nas.Message {
			m.ESM = encode(&nas.ESMDummy{})
			return m
		}},
	} {
		t.Run(name, func(t *testing.T) {
			w := shamirWorld(t)
			w.link = losing(c.lost)
			if c.decide != nil {
				w.decide = c.decide
			}
			w.boot(device.SessionConfig{})
			w.isAbout("failing", w.await(device.Failed), c.took)
			check.ErrorIs(t, w.session.Err(), c.want)
			check.Is(t, "rounds", len(w.runs), c.rounds)
			check.Is(t, "the deadline", w.session.Deadline(), time.Time{})
		})
	}
}

func TestARelayedMemberBacksOffWhenRoundsFail(t *testing.T) {
	w := shamirWorld(t)
	accept := w.decide
	w.decide = func(*nas.AttachAccept) nas.Message { return nil }
	w.boot(relayed)
	w.reading("kept")
	for _, want := range []time.Duration{10, 10, 10, 10, 720, 10} {
		w.await(device.Failed)
		solicited := w.sent[group.TypeBeacon]
		w.isAbout("the pause", w.await(device.Joining), want*time.Second)
		check.Is(t, "requests for a BEACON", w.sent[group.TypeBeacon], solicited+1)
	}
	w.decide = accept
	w.run(time.Second)
	check.Equal(t, w.story(), "registered, sent kept")
}

func TestAttachRejectSetsThePause(t *testing.T) {
	const never = 0
	noAPN := func(backoff nas.Timer3) []byte {
		return encode(&nas.PDNConnectivityReject{Cause: nas.ESMUnknownAPN, Backoff: backoff})
	}
	for _, c := range []struct {
		reject nas.AttachReject
		pause  time.Duration
	}{
		{nas.AttachReject{Cause: nas.EMMIllegalUE}, never},
		{nas.AttachReject{Cause: nas.EMMEPSServicesNotAllowed}, never},
		{nas.AttachReject{Cause: nas.EMMNoSuitableCells}, never},
		{nas.AttachReject{Cause: nas.EMMNetworkFailure}, 10 * time.Second},
		{nas.AttachReject{Cause: nas.EMMCongestion}, 10 * time.Second},
		{nas.AttachReject{Cause: nas.EMMCongestion, T3346: nas.NewTimer(30 * time.Minute)}, 30 * time.Minute},
		{nas.AttachReject{Cause: nas.EMMInvalidMandatoryInformation}, 12 * time.Minute},
		{nas.AttachReject{Cause: nas.EMMProtocolError, T3402: nas.NewTimer(time.Minute)}, time.Minute},
		{nas.AttachReject{Cause: nas.EMMESMFailure, ESM: noAPN(0)}, 10 * time.Second},
		{nas.AttachReject{Cause: nas.EMMESMFailure, ESM: noAPN(nas.NewTimer3(time.Hour))}, time.Hour},
	} {
		for _, cfg := range []device.SessionConfig{relayed, {}} {
			w := registered(t)
			w.context, w.decide = nil, func(*nas.AttachAccept) nas.Message { return &c.reject }
			w.boot(cfg)
			w.await(device.Failed)
			reject, _ := errors.AsType[*device.RejectError](w.session.Err())
			if reject == nil || reject.EMM != c.reject.Cause || (reject.ESM != 0) != (c.reject.ESM != nil) || reject.Final() != (c.pause == never) {
				t.Fatalf("%v: got %v", c.reject.Cause, w.session.Err())
			}
			var want time.Time
			if cfg.Relayed && c.pause != never {
				want = w.now.Add(c.pause)
			}
			check.Is(t, reject.Error()+": the next try", w.session.RetryAt(), want)
			check.Is(t, "the context that the round replaced", w.stored().Context, device.Context{})
		}
	}
}

func TestCongestionSendsNobodyToAttachAlone(t *testing.T) {
	w := shamirWorld(t)
	w.decide = func(*nas.AttachAccept) nas.Message {
		return &nas.AttachReject{Cause: nas.EMMCongestion, T3346: nas.NewTimer(2 * time.Minute)}
	}
	w.boot(device.SessionConfig{})
	w.isAbout("giving up", w.await(device.Failed), 14*time.Minute)
	check.Is(t, "rounds", len(w.runs), 8)
}

func TestABusyGatewayIsWaitedFor(t *testing.T) {
	busy := func(w *world, rid group.RID) { w.down(group.Encode(w.scheme, rid, group.Busy)) }
	for name, c := range map[string]struct {
		to     group.Type
		answer func(*world, group.RID)
	}{
		"wait":               {group.TypeBeacon, (*world).beacon},
		"STATUS to BEACON":   {group.TypeBeacon, busy},
		"STATUS to HELLO":    {group.TypeHello, busy},
		"STATUS to RESPONSE": {group.TypeResponse, busy},
	} {
		for lasts, want := range map[time.Duration]device.Status{10 * time.Minute: device.Admitted, time.Hour: device.Failed} {
			w := shamirWorld(t)
			start := w.now
			w.link = func(up bool, datagram []byte) []time.Duration {
				if !up || group.Type(datagram[2]) != c.to || w.now.Sub(start) > lasts {
					return perfect(up, datagram)
				}
				c.answer(w, group.RID(datagram[12:]))
				w.rid[1]++
				return nil
			}
			w.boot(device.SessionConfig{Rounds: 1})
			w.isAbout(name, w.await(want), min(lasts, 15*time.Minute))
		}
	}
}

func TestAGatewayThatLosesTheRoundCostsNoTry(t *testing.T) {
	w := shamirWorld(t)
	w.link = losing(group.TypeResult)
	w.boot(device.SessionConfig{Rounds: 1, Patience: 10 * time.Second})
	w.run(25 * time.Second)
	w.link = perfect
	check.NoError(t, w.deliver(group.Encode(w.scheme, w.rid, group.Refused)))
	w.await(device.Admitted)
	check.Is(t, "rounds", len(w.runs), 2)
}

func TestACopyOfTheResultResetsNoCount(t *testing.T) {
	w := registered(t)
	w.reading("one")
	w.run(time.Second)
	check.ErrorIs(t, w.deliver(w.runs[w.rid].result), device.ErrUnexpected)
	w.reading("two")
	w.run(time.Second)
	if !slices.Equal(w.readings, []string{"one", "two"}) {
		t.Errorf("got %q", w.readings)
	}
}

// Such a gateway drops all that has version 2, and answers the rest.
func TestAMemberSaysThatItsGatewayHasVersionOne(t *testing.T) {
	w := shamirWorld(t)
	w.link = func(up bool, datagram []byte) []time.Duration {
		if up && datagram[0] != 1 {
			return nil
		}
		datagram[0] = 1
		return perfect(up, datagram)
	}
	w.boot(device.SessionConfig{})
	w.isAbout("failing", w.await(device.Failed), 30*time.Second)
	check.ErrorIs(t, w.session.Err(), device.ErrNoGateway)
	check.ErrorIs(t, w.session.Err(), group.ErrOldVersion)
}

func TestANeighboursBeaconRaisesNoDoubtInAMemberThatHearsItsOwn(t *testing.T) {
	w := shamirWorld(t)
	w.link = losing(group.TypeBeacon)
	w.boot(relayed)
	for _, gid := range []group.ID{{9}, membership.Group, {9}} {
		_ = w.deliver(group.Encode(w.scheme, group.RID{}, group.Beacon{Group: gid, Net: group.LTE(plmn)}))
	}
	w.await(device.Failed)
	check.Is(t, "doubted", w.stored().Doubted, false)
}
