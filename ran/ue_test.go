package ran

import (
	"errors"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/dgbaka"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
)

// bench is a device's NAS with a clock that the test turns, and a network that the test plays.
type bench struct {
	ue
	network nas.Security
	tried   []time.Time
	barring error // what the cell answers to a connection
	last    Event
}

func (b *bench) connect(access, []byte) error {
	b.tried = append(b.tried, b.now)
	return b.barring
}

func (b *bench) draw(least, most time.Duration) time.Duration { return (least + most) / 2 }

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

func TestAHiddenMemberNamesItselfOnlyUnderACipher(t *testing.T) {
	for _, hide := range []bool{false, true} {
		b := registeredBench()
		state := device.State{IMSI: b.cfg.Card.IMSI(), KD: group.RootKey{1}, EnrolledAt: b.now}
		b.cfg.Member = device.New(b.cfg.Card, state, device.Config{Scheme: dgbaka.New(), HideIMSI: hide})
		var answers int
		b.cfg.Filter = func(_ nas.Direction, m nas.Message) bool {
			if _, is := m.(*nas.IdentityResponse); is {
				answers++
			}
			return true
		}
		answersTo := func(h nas.HeaderType) bool {
			before := answers
			b.receive(b.pdu(t, h, &nas.IdentityRequest{Type: nas.IdentityIMSI}))
			return answers > before
		}
		b.requestService(0, nil)
		check.Is(t, "an answer in the clear", answersTo(nas.Plain), !hide)
		check.Is(t, "an answer under a cipher", answersTo(nas.Ciphered), true)
		b.security.EEA, b.network.EEA = nas.EEA0, nas.EEA0
		check.Is(t, "an answer under EEA0", answersTo(nas.Ciphered), !hide)

		b.abortConnection(ErrTimeout)
		b.pageByIMSI()
		check.Is(t, "an answer to paging by IMSI", b.connected, !hide)
	}
}
