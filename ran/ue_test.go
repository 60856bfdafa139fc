package ran

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
)

// bench is a device's NAS with a clock that the test turns, and a network that the test plays.
type bench struct {
	ue
	network  nas.Security
	attempts []time.Time
	last     Event
}

func (b *bench) connect(access, []byte) error {
	b.attempts = append(b.attempts, b.now)
	return nil
}
func (b *bench) sendNAS([]byte)                   {}
func (b *bench) sendPacket(eps.EBI, []byte) error { return nil }
func (b *bench) leave()                           {}
func (b *bench) emit(e Event)                     { b.last = e }

func newBench() *bench {
	b := &bench{}
	b.init(DeviceConfig{Card: aka.NewCard(eps.MustIMSI("001010000000001"), aka.Credentials{}, 0)}, b)
	b.now = time.Unix(1_800_000_000, 0)
	return b
}

// registeredBench is idle, and shares a context with its network.
func registeredBench() *bench {
	b := newBench()
	b.security = nas.NewSecurity(aka.KASME{1}, 0, nas.EEA2, nas.EIA2)
	b.network, b.registered, b.idleSince = b.security, true, b.now
	b.guti, b.bearers = eps.GUTI{MTMSI: 0xc0000001}, []Bearer{{EBI: 5, Default: 5}}
	return b
}

func (b *bench) advance() {
	b.now = b.deadline()
	b.tick()
}

func (b *bench) pdu(t testing.TB, h nas.HeaderType, m nas.Message) []byte {
	t.Helper()
	pdu, err := nas.Append(nil, m)
	if err == nil && h != nas.Plain {
		pdu, err = b.network.Protect(nil, h, pdu, nas.Downlink)
	}
	if err != nil {
		t.Fatal(err)
	}
	return pdu
}

func TestPausesBetweenAttempts(t *testing.T) {
	const s = time.Second
	for name, c := range map[string]struct {
		reject *nas.AttachReject
		want   []time.Duration
	}{
		"silence":        {nil, []time.Duration{25 * s, 25 * s, 25 * s, 25 * s, 735 * s, 25 * s}},
		"network fault":  {&nas.AttachReject{Cause: nas.EMMNetworkFailure, T3402: nas.NewTimer(time.Minute)}, []time.Duration{10 * s, 10 * s, 10 * s, 10 * s, 60 * s, 10 * s}},
		"congestion":     {&nas.AttachReject{Cause: nas.EMMCongestion, T3346: nas.NewTimer(42 * s)}, slices.Repeat([]time.Duration{42 * s}, 6)},
		"protocol error": {&nas.AttachReject{Cause: nas.EMMProtocolError}, slices.Repeat([]time.Duration{720 * s}, 6)},
		"illegal UE":     {&nas.AttachReject{Cause: nas.EMMIllegalUE}, nil},
	} {
		b := newBench()
		for b.requestAttach(); len(b.attempts) < 7 && !b.deadline().IsZero(); {
			if b.connected && c.reject != nil {
				b.receive(b.pdu(t, nas.Plain, c.reject))
				b.released(ErrConnectionLost)
			} else {
				b.advance()
			}
		}
		var got []time.Duration
		for i, at := range b.attempts[1:] {
			got = append(got, at.Sub(b.attempts[i]))
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: attempts came after %v, want %v", name, got, c.want)
		}
	}
}

func TestOnlyFreshProtectedMessagesCount(t *testing.T) {
	b := registeredBench()
	b.requestService(0, nil)
	detach := &nas.NetworkDetachRequest{Type: nas.ReattachNotRequired}
	genuine := b.pdu(t, nas.Ciphered, &nas.EMMInformation{})
	forged := b.pdu(t, nas.Ciphered, detach)
	forged[1] ^= 1
	for i, step := range []struct {
		pdu  []byte
		want error
	}{
		{b.pdu(t, nas.Plain, detach), ErrUnprotected},
		{genuine, nil},
		{genuine, nas.ErrReplay},
		{forged, nas.ErrIntegrity},
		{b.pdu(t, nas.Plain, &nas.ServiceReject{Cause: nas.EMMIllegalUE}), ErrUnprotected},
		{b.pdu(t, nas.Integrity, detach), ErrUnprotected},
		{append([]byte{0x37, 0, 0, 0, 0, 0}, b.pdu(t, nas.Plain, detach)...), ErrUnprotected},
	} {
		b.receive(step.pdu)
		if !errors.Is(b.last.Err, step.want) || !b.registered || b.closing {
			t.Errorf("message %d: %v, want %v and no change", i, b.last.Err, step.want)
		}
	}
}

func TestSleepingDeviceDoesNotHearPaging(t *testing.T) {
	for idle, hears := range map[time.Duration]bool{9 * time.Second: true, 10 * time.Second: false} {
		b := registeredBench()
		b.activeTime, b.now = nas.NewTimer(10*time.Second), b.now.Add(idle)
		b.page()
		if b.connected != hears {
			t.Errorf("after %v: connected is %v", idle, b.connected)
		}
	}
}

func TestEDRXDeviceHearsOnlyAroundItsWindow(t *testing.T) {
	const cycle, window, step = 81920 * time.Millisecond, 2560 * time.Millisecond, 80 * time.Millisecond
	var atOnce, later time.Duration
	for offset := time.Duration(0); offset < cycle; offset += step {
		b := registeredBench()
		b.edrx, b.now = nas.NewEDRX(nas.WBS1, cycle, window), b.now.Add(offset)
		b.page()
		if b.connected {
			atOnce += step
		} else if !b.deadline().IsZero() {
			b.advance()
			if b.connected {
				later += step
			}
		}
	}
	if atOnce != window || later != pageHold {
		t.Errorf("in a cycle it answers at once for %v and later for %v, want %v and %v", atOnce, later, window, pageHold)
	}
	if got := hashedID(0); got != 0x38fb2284 { // CRC-32/BZIP2 of four zero octets
		t.Errorf("hashed id %#x", got)
	}
}

// FuzzDownlink gives a connected device any message under a good MAC.
func FuzzDownlink(f *testing.F) {
	for _, m := range []nas.Message{
		&nas.TAUAccept{BearerStatus: nas.NewBearerStatus()}, &nas.IdentityRequest{Type: nas.IdentityIMEI},
		&nas.ESMDataTransport{ESMHeader: nas.ESMHeader{EBI: 5}, Data: []byte{0x60}}, &nas.DeactivateBearerRequest{ESMHeader: nas.ESMHeader{EBI: 5}},
		&nas.AuthenticationRequest{}, &nas.AuthenticationReject{}, &nas.NetworkDetachRequest{Type: nas.ReattachRequired},
	} {
		f.Add(newBench().pdu(f, nas.Plain, m))
	}
	f.Fuzz(func(t *testing.T, plain []byte) {
		b := registeredBench()
		b.startUpdate(Update{})
		b.receive(plain)
		pdu, _ := b.network.Protect(nil, nas.Ciphered, plain, nas.Downlink)
		b.receive(pdu)
		b.released(ErrConnectionLost)
		if b.proc != noProcedure && b.deadline().IsZero() {
			t.Error("a procedure is open with no timer")
		}
	})
}
