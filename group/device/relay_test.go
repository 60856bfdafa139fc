package device_test

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/keytree"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
)

// onFirst has the MME treat the first uplink of type M in another way.
func onFirst[M nas.Message](w *world, serve func() (ok bool)) {
	w.serve = func(m nas.Message) bool {
		if _, is := m.(M); !is {
			return w.serveAsUsual(m)
		}
		w.serve = w.serveAsUsual
		return serve()
	}
}

func refusalOf(item []byte) []byte {
	return envelope(2, 0, group.TypeNASAck, group.RID{}, []byte{0}, item[len(item)-8:])
}

func (w *world) arrived() string { return strings.Join(w.readings, ", ") }

func TestReadingsAndCommandsOfTheLargestSizeFitADatagram(t *testing.T) {
	w := registered(t)
	w.link = func(up bool, datagram []byte) []time.Duration {
		if len(datagram) > group.FragmentUDP {
			t.Errorf("%d bytes", len(datagram))
		}
		return perfect(up, datagram)
	}
	largest := strings.Repeat("x", device.MaxData)
	for _, size := range []int{0, device.MaxData + 1} {
		if w.session.Send(w.now, make([]byte, size)) == nil {
			t.Errorf("it took %d bytes", size)
		}
	}
	w.reading(largest)
	w.command(largest)
	w.run(time.Second)
	check.Is(t, "the longest item", len(w.context.last), group.MaxItem)
	check.Equal(t, w.story(), "received "+largest+", sent "+largest)
	check.Equal(t, w.arrived(), largest)
}

func TestOneUplinkIsOpenAndABoundedQueueWaits(t *testing.T) {
	w := registered(t)
	w.link = losing(group.TypeNASAck)
	var want []string
	for i := range 1 + device.MaxQueued {
		want = append(want, fmt.Sprint(i))
		w.reading(want[i])
	}
	check.ErrorIs(t, w.session.Send(w.now, []byte("more")), device.ErrQueueFull)
	w.acknowledge(make([]byte, 8), true)
	w.run(20 * time.Second)
	check.Is(t, "what arrived", w.arrived(), "0")
	check.Is(t, "events", w.story(), "")

	w.link = perfect
	w.run(5 * time.Second)
	check.Equal(t, w.arrived(), strings.Join(want, ", "))
	check.Equal(t, w.story(), "sent "+strings.Join(want, ", sent "))
}

func TestAFloodOfDownlinksGrowsNothing(t *testing.T) {
	w := registered(t)
	w.down = func(datagram []byte) { check.NoError(t, w.session.Receive(w.now, datagram)) }
	for i := range 200 {
		w.command(fmt.Sprint(i))
		w.send(&nas.ESMInformationRequest{ESMHeader: nas.ESMHeader{PTI: nas.PTI(i)}})
	}
	events := w.session.Events()
	check.Is(t, "events", len(events), 64)
	check.Is(t, "the last", string(events[63].Data), "199")
	w.call(func() {})
	w.down = func(datagram []byte) { w.carry(false, datagram) }
	w.run(time.Second)
	check.Is(t, "answers", len(w.heard), 8)
}

func TestSilenceKeepsTheContextAndTheReading(t *testing.T) {
	w := registered(t)
	w.link = losing(group.TypeNASUp)
	w.reading("late")
	w.isAbout("giving up", w.await(device.Failed), 30*time.Second)
	check.ErrorIs(t, w.session.Err(), device.ErrNoGateway)
	clear(w.sent)
	w.run(time.Hour)
	if n := w.sent[group.TypeNASUp]; n > 200 || w.sent[group.TypeBeacon] > 0 {
		t.Errorf("in an hour it sent %v", w.sent)
	}
	w.link = perfect
	w.await(device.Admitted)
	check.Equal(t, w.story(), "sent late, registered")
	check.Is(t, "rounds", len(w.runs), 1)
}

func TestABusyGatewayIsNotSilent(t *testing.T) {
	w := registered(t)
	w.link = losing(group.TypeNASUp)
	w.reading("late")
	for range 30 {
		w.run(10 * time.Second)
		check.NoError(t, w.deliver(group.Encode(group.Common, group.RID{}, group.Busy)))
		check.Equal(t, w.session.Status(), device.Admitted)
	}
}

func TestAForgedRefusalCostsNeitherContextNorReading(t *testing.T) {
	w := registered(t)
	w.link = losing(group.TypeBeacon, group.TypeNASAck)
	w.reading("once")
	w.run(100 * time.Millisecond)
	for range 8 {
		check.NoError(t, w.deliver(refusalOf(w.context.last)))
		w.run(time.Second)
	}
	check.Equal(t, w.session.Status(), device.Joining)
	w.link = losing(group.TypeBeacon)
	w.await(device.Admitted)
	check.Equal(t, w.story(), "sent once, registered")
	check.Is(t, "rounds", len(w.runs), 1)
}

func TestAGatewayCannotHaveAReadingCountedTwice(t *testing.T) {
	w := registered(t)
	w.link = func(up bool, datagram []byte) []time.Duration {
		if group.Type(datagram[2]) == group.TypeNASAck && len(w.contexts) == 1 {
			datagram[24] = 0
		}
		return perfect(up, datagram)
	}
	w.reading("once")
	w.reading("next")
	w.run(10 * time.Second)
	check.ErrorIs(t, w.events[0].Err, device.ErrUnconfirmed)
	check.Equal(t, w.story(), "unsent once, registered, sent next")
	check.Equal(t, w.arrived(), "once, next")
}

func TestRefusalsLeadToOneRoundAMinute(t *testing.T) {
	w := registered(t)
	for range 10 * 60 {
		w.context = nil
		_ = w.session.Send(w.now, []byte("x"))
		w.call(func() {})
		w.run(time.Second)
	}
	if rounds := len(w.runs) - 1; rounds < 9 || rounds > 10 {
		t.Errorf("%d rounds in ten minutes", rounds)
	}
}

func TestTheOldContextRestsDuringARound(t *testing.T) {
	w := registered(t)
	w.link = losing(group.TypeNASUp, group.TypeResponse)
	w.reading("open")
	for range 8 {
		check.NoError(t, w.deliver(refusalOf(w.used["COUNT 1 of context 0"])))
		w.run(time.Second)
	}
	w.link = losing(group.TypeResponse)
	w.run(10 * time.Second)
	w.link = perfect
	w.await(device.Admitted)
	check.Is(t, "rounds", len(w.runs), 2)
	check.Is(t, "contexts", len(w.contexts), 2)
}

func TestAReadingThatTheMMEDidNotServeIsSentAgain(t *testing.T) {
	for name, refusal := range map[string]nas.Message{
		"a key is due":   &nas.NetworkDetachRequest{Type: nas.ReattachRequired},
		"not registered": &nas.ServiceReject{Cause: nas.EMMImplicitlyDetached},
		"congestion":     &nas.ServiceReject{Cause: nas.EMMCongestion, T3346: nas.NewTimer(2 * time.Second)},
	} {
		for _, late := range []time.Duration{0, latency / 2, 3 * latency, 6 * time.Second, 8 * time.Second} {
			w := registered(t)
			w.link = func(up bool, datagram []byte) []time.Duration {
				switch t := group.Type(datagram[2]); {
				case t == group.TypeNASDown && len(w.items) == 1:
					return []time.Duration{latency + late}
				case t == group.TypeChallenge && late > 7*time.Second: // so that the refusal finds the member in a round
					return []time.Duration{time.Second}
				}
				return perfect(up, datagram)
			}
			onFirst[*nas.ESMDataTransport](w, func() bool { w.send(refusal); return false })
			w.reading("one")
			w.reading("two")
			w.run(time.Minute)
			check.Is(t, fmt.Sprint(name, ", late by ", late), w.arrived(), "one, two")
		}
	}
}

func TestPacketsForAnOldAddressAreHandedBack(t *testing.T) {
	w := registered(t)
	other := eps.PDNAddress{Type: eps.IPv4, IPv4: netip.MustParseAddr("10.45.0.3")}
	w.context, w.decide = nil, func(m *nas.AttachAccept) nas.Message {
		m.ESM = activation(other)
		return m
	}
	w.reading("open")
	w.reading("queued")
	w.run(10 * time.Second)
	check.ErrorIs(t, w.events[1].Err, device.ErrNewAddress)
	check.Equal(t, w.story(), "unsent open, unsent queued, registered")
	r, _ := w.session.Registration()
	check.Equal(t, r.Address, other)
}

func TestT3412RunsFromTheLastUplink(t *testing.T) {
	w := registered(t)
	w.run(40 * time.Minute)
	w.reading("x")
	w.run(20 * time.Minute)
	w.command("a downlink restarts nothing")
	w.run(39 * time.Minute)
	check.Equal(t, w.said(), "ESM Data Transport")
	w.run(2 * time.Minute)
	update := w.heard[0].(*nas.TAURequest)
	if update.Type != nas.PeriodicUpdate || update.OldGUTI != w.context.guti || update.KSI != 3 || update.BearerStatus != nas.NewBearerStatus(5) {
		t.Errorf("got %+v", update)
	}

	onFirst[*nas.TAURequest](w, func() bool {
		w.send(&nas.TAUAccept{T3412: nas.NewTimer(time.Hour), T3412Extended: nas.NewTimer3(10 * time.Hour)})
		return true
	})
	w.run(10 * time.Hour)
	check.Is(t, "updates", len(w.heard), 2)
	w.run(time.Hour)
	check.Is(t, "updates", len(w.heard), 3)
}

func TestAnUnansweredUpdateIsRepeatedAndThenARoundFollows(t *testing.T) {
	w := registered(t)
	w.link = losing(group.TypeNASDown)
	w.boot(relayed)
	w.isAbout("registering", w.await(device.Admitted), 5*15*time.Second)
	check.Equal(t, w.said(), strings.Repeat("Tracking Area Update Request, ", 5)+"Attach Complete")
}

func TestWhatFollowsTheEndOfARegistration(t *testing.T) {
	const never = -1
	hour := nas.NewTimer3(time.Hour)
	for _, c := range []struct {
		message nas.Message
		answer  string
		round   time.Duration
	}{
		{&nas.NetworkDetachRequest{Type: nas.ReattachRequired, Cause: nas.EMMIllegalUE}, "Detach Accept", 0},
		{&nas.NetworkDetachRequest{Type: nas.ReattachNotRequired}, "Detach Accept", 12 * time.Minute},
		{&nas.NetworkDetachRequest{Type: nas.ReattachNotRequired, Cause: nas.EMMEPSServicesNotAllowed}, "Detach Accept", never},
		{&nas.DeactivateBearerRequest{ESMHeader: bearer, Cause: nas.ESMReactivationRequested}, "Deactivate EPS Bearer Context Accept", 0},
		{&nas.DeactivateBearerRequest{ESMHeader: bearer, Cause: nas.ESMRegularDeactivation}, "Deactivate EPS Bearer Context Accept", 10 * time.Second},
		{&nas.DeactivateBearerRequest{ESMHeader: bearer, Cause: nas.ESMInsufficientResources, Backoff: hour}, "Deactivate EPS Bearer Context Accept", time.Hour},
		{&nas.ESMStatus{ESMHeader: bearer, Cause: nas.ESMInvalidEBI}, "", 0},
		{&nas.TAUAccept{BearerStatus: nas.NewBearerStatus()}, "", 0},
		{&nas.TAUReject{Cause: nas.EMMUEIdentityCannotBeDerived}, "", 0},
		{&nas.TAUReject{Cause: nas.EMMImplicitlyDetached}, "", 0},
		{&nas.TAUReject{Cause: nas.EMMSevereNetworkFailure}, "", 12 * time.Minute},
		{&nas.TAUReject{Cause: nas.EMMIllegalUE}, "", never},
	} {
		t.Run(nas.Name(c.message), func(t *testing.T) {
			w := registered(t)
			onFirst[*nas.TAURequest](w, func() bool { w.send(c.message); return true })
			w.until(2*time.Hour, func() bool { return len(w.heard) > 0 })
			w.heard = nil
			w.until(time.Second, func() bool { return len(w.events) > 0 })
			check.Is(t, "events", w.story(), "detached")
			check.Is(t, "the answer", w.said(), c.answer)
			check.Is(t, "the stored context", w.stored().Context, device.Context{})
			if c.round != never {
				w.isAbout("registering again", w.await(device.Admitted), c.round)
			} else if !w.session.Deadline().IsZero() || w.session.Send(w.now, []byte("x")) == nil {
				t.Error("a barred member goes on")
			}
		})
	}
}

func TestARejectedUpdateIsTriedAgainUnderTheSameContext(t *testing.T) {
	for pause, reject := range map[time.Duration]*nas.TAUReject{
		10 * time.Second: {Cause: nas.EMMNetworkFailure},
		4 * time.Minute:  {Cause: nas.EMMCongestion, T3346: nas.NewTimer(4 * time.Minute)},
	} {
		w := registered(t)
		onFirst[*nas.TAURequest](w, func() bool { w.send(reject); return true })
		w.boot(relayed)
		w.reading("held")
		w.isAbout("the pause", w.await(device.Admitted), pause)
		check.Is(t, "readings before the update", w.arrived(), "")
		check.Is(t, "rounds", len(w.runs), 1)
	}
}

func TestARejectInPlaceOfAttachCompletesAcknowledgementDoesNotStall(t *testing.T) {
	w := shamirWorld(t)
	onFirst[*nas.AttachComplete](w, func() bool { w.send(&nas.ServiceReject{Cause: nas.EMMNetworkFailure}); return false })
	w.boot(relayed)
	w.await(device.Admitted)
}

func TestSignallingIsAnswered(t *testing.T) {
	other := nas.ESMHeader{EBI: 6}
	for _, c := range [][2]nas.Message{
		{&nas.ModifyBearerRequest{ESMHeader: bearer}, &nas.ModifyBearerAccept{ESMHeader: bearer}},
		{&nas.ModifyBearerRequest{ESMHeader: other}, &nas.ModifyBearerReject{ESMHeader: other, Cause: nas.ESMInvalidEBI}},
		{&nas.DeactivateBearerRequest{ESMHeader: other, Cause: 36}, &nas.DeactivateBearerAccept{ESMHeader: other}},
		{&nas.ActivateDedicatedBearerRequest{ESMHeader: other, LinkedEBI: 5, QoS: eps.QoS{QCI: 7}, TFT: []byte{1}},
			&nas.ActivateDedicatedBearerReject{ESMHeader: other, Cause: nas.ESMRequestRejected}},
		{&nas.ESMDataTransport{ESMHeader: other, Data: []byte{1}}, &nas.ESMStatus{ESMHeader: other, Cause: nas.ESMInvalidEBI}},
		{&nas.NetworkDetachRequest{Type: nas.NetworkIMSIDetach}, &nas.DetachAccept{}},
		{&nas.DownlinkNASTransport{SMS: []byte{1, 2}}, &nas.EMMStatus{Cause: nas.EMMMessageTypeNonExistent}},
	} {
		w := registered(t)
		w.send(c[0])
		w.run(time.Second)
		if len(w.heard) != 1 || string(encode(w.heard[0])) != string(encode(c[1])) || w.story() != "" {
			t.Errorf("%s got %q", nas.Name(c[0]), w.said())
		}
	}
	w := registered(t)
	w.sendPlain([]byte{0x07, 0x50}) // a GUTI Reallocation Command with no GUTI
	w.send(&nas.EMMInformation{Time: time.Unix(2e9, 0).UTC()})
	w.run(time.Second)
	check.Is(t, "the status", w.heard[0].(*nas.EMMStatus).Cause, nas.EMMInvalidMandatoryInformation)
	check.Is(t, "the time", w.events[0].Time.Unix(), 2e9)
}

func TestANewGUTIIsStoredBeforeItIsConfirmed(t *testing.T) {
	w := registered(t)
	w.link = func(up bool, datagram []byte) []time.Duration {
		if up && w.stored().Context.GUTI != w.context.guti {
			t.Error("the answer left first")
		}
		return perfect(up, datagram)
	}
	w.context.guti.MTMSI = 77
	w.send(&nas.GUTIReallocationCommand{GUTI: w.context.guti})
	w.run(time.Second)
	w.context.guti.MTMSI = 78
	w.send(&nas.TAUAccept{GUTI: w.context.guti})
	w.run(time.Second)
	check.Equal(t, w.said(), "GUTI Reallocation Complete, Tracking Area Update Complete")
}

func TestAMemberSleepsOnlyIfGrantedAndOnceAllIsSaid(t *testing.T) {
	awake := registered(t)
	if awake.until(30*time.Minute, awake.session.Asleep) {
		t.Error("it sleeps, though the network takes it for reachable")
	}

	w := shamirWorld(t)
	w.boot(device.SessionConfig{Relayed: true, ActiveTime: 20 * time.Second})
	sleepsAfter := func(want time.Duration) {
		t.Helper()
		start := w.now
		w.until(time.Hour, w.session.Asleep)
		w.isAbout("falling asleep", w.now.Sub(start), want)
	}
	sleepsAfter(30 * time.Second)
	w.isAbout("the next wake", w.session.Deadline().Sub(w.now), time.Hour-30*time.Second)
	w.reading("x")
	sleepsAfter(30 * time.Second)
	w.until(time.Hour, func() bool { return !w.session.Asleep() })
	sleepsAfter(30 * time.Second)
	check.Equal(t, w.said(), "Attach Complete, ESM Data Transport, Tracking Area Update Request")
}

func TestDetachSendsWhatWaitsAndErasesTheContext(t *testing.T) {
	w := registered(t)
	w.reading("one")
	w.reading("two")
	w.call(func() { w.session.Detach(w.now) })
	check.ErrorIs(t, w.session.Send(w.now, []byte("three")), device.ErrDetached)
	w.isAbout("the detach", w.await(device.Failed), 0)
	check.Is(t, "switch off", w.heard[2].(*nas.DetachRequest).SwitchOff, true)
	check.Equal(t, w.story(), "sent one, sent two, detached")
	check.Is(t, "the stored context", w.stored().Context, device.Context{})
	check.Is(t, "the deadline", w.session.Deadline(), time.Time{})
}

func TestDetachEndsWithoutAGateway(t *testing.T) {
	w := registered(t)
	w.link = losing(group.TypeNASUp)
	w.reading("one")
	w.reading("two")
	w.call(func() { w.session.Detach(w.now) })
	w.isAbout("the detach", w.await(device.Failed), 30*time.Second)
	check.ErrorIs(t, w.session.Err(), device.ErrDetached)
	check.Equal(t, w.story(), "unsent one, detached, unsent two")
}

func TestKDIsRenewedUnderTheSameContext(t *testing.T) {
	w := registered(t)
	old := w.stored()
	onFirst[*nas.UplinkGenericNASTransport](w, func() bool { return true }) // the HSS does not answer at first
	w.until(60*24*time.Hour, func() bool { return w.kd != old.KD })
	w.isAbout("the renewal", w.now.Sub(old.RenewAt), 15*time.Second)
	w.run(time.Minute)
	s := w.stored()
	if s.KD != w.kd || s.Pending != nil || s.Context.Security.KASME != old.Context.Security.KASME || w.sent[group.TypeEnrol] > 0 {
		t.Errorf("got %+v, after %v", s, w.sent)
	}
	w.context = nil
	w.reading("under the new KD")
	w.run(10 * time.Second)
	check.Is(t, "rounds", len(w.contexts), 2)
	check.Equal(t, w.session.Status(), device.Admitted)
}

func TestALaterJoinEndsTheSessionBefore(t *testing.T) {
	w := registered(t)
	old := w.session
	w.call(func() { w.session = w.device.Join(w.now, relayed) })
	w.await(device.Admitted)
	w.command("once")
	if old.Send(w.now, []byte("x")) == nil || old.Receive(w.now, w.items[len(w.items)-1]) == nil || !errors.Is(old.Err(), device.ErrDetached) {
		t.Error("two sessions share the COUNTs")
	}
	check.Is(t, "rounds", len(w.runs), 1)
}

func TestDetachStopsAMemberThatIsNotRegistered(t *testing.T) {
	for _, cfg := range []device.SessionConfig{relayed, {}} {
		w := shamirWorld(t)
		w.link = losing(group.TypeChallenge)
		w.boot(cfg)
		w.run(time.Second)
		w.call(func() { w.session.Detach(w.now) })
		check.ErrorIs(t, w.session.Err(), device.ErrDetached)
		check.Is(t, "the deadline", w.session.Deadline(), time.Time{})
	}
}

// The gateway drops a wrong filter tag, as it is under the same epoch of the member's last group.
func TestAnUplinkGetsPastAGatewayThatHasAnotherFilterKey(t *testing.T) {
	w := registered(t)
	state := w.stored()
	state.Path = keytree.Path{Epoch: 1, Keys: []group.NodeKey{{1}}}
	w.write(state)
	w.link = func(up bool, datagram []byte) []time.Duration {
		if up && datagram[len(datagram)-9] == 1 {
			return nil
		}
		return perfect(up, datagram)
	}
	w.boot(relayed)
	w.await(device.Admitted)
}
