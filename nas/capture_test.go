package nas

import (
	"bytes"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/capture"
	"github.com/covey-epc/covey/internal/capture/capturetest"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/s1ap"
)

// The test cards of the captures.
var (
	open5gsCard = aka.Credentials{K: aka.K(check.Hex("465b5ce8b199b49faa5f0a2ee238a6bc")), OPc: aka.OPc(check.Hex("e8ed289deba952e4283b54e88e6183ca"))}
	srsueCard   = aka.Credentials{K: aka.K(check.Hex("00112233445566778899aabbccddeeff")), OPc: aka.OPc(check.Hex("63bfa50ee6523365ff14c1f45f88737d"))}
)

// TestCaptures follows other people's devices and MME with only the cards' keys.
func TestCaptures(t *testing.T) {
	total := map[string]int{}
	for _, path := range slices.Concat(capturetest.Files(t, "open5gs-*.pcap"), capturetest.Files(t, "srsran-*.pcap")) {
		name := filepath.Base(path)
		t.Run(name, func(t *testing.T) {
			o := observer{t: t, card: open5gsCard, checked: total, derived: map[[32]byte]bool{}}
			if strings.HasPrefix(name, "srsran") {
				o.card = srsueCard
			}
			for _, packet := range capturetest.Load(t, name, capture.S1AP) {
				o.packet, o.direction = packet.Packet, Uplink
				if packet.Src.Port() == 36412 {
					o.direction = Downlink
				}
				if m, err := s1ap.Decode(packet.Data); err != nil {
					t.Errorf("packet %d: %v", packet.Packet, err)
				} else {
					o.walk(reflect.ValueOf(m))
				}
			}
		})
	}
	t.Log(total)
	for _, what := range []string{"RES", "AUTS", "EEA0", "EEA2", "short MAC", "KeNB", "NH", "HashMME", "replayed capability"} {
		if total[what] == 0 {
			t.Errorf("no %s was checked", what)
		}
	}
}

type observer struct {
	t         *testing.T
	card      aka.Credentials
	checked   map[string]int
	packet    int
	direction Direction

	serving   eps.PLMN
	request   []byte // the last Attach or TAU Request
	replay    UESecurityCapability
	challenge *AuthenticationRequest
	response  aka.Response
	contexts  []*Security       // newest first
	derived   map[[32]byte]bool // every KeNB and NH that the MME could send
}

func (o *observer) check(what string, ok bool) {
	o.checked[what]++
	if !ok {
		o.t.Errorf("packet %d: wrong %s", o.packet, what)
	}
}

// walk finds the NAS messages and keys in an S1AP message.
func (o *observer) walk(v reflect.Value) {
	switch x := v.Interface().(type) {
	case *s1ap.InitialUEMessage:
		o.serving = x.TAI.PLMN
		o.pdu(x.NAS)
		return
	case aka.KeNB:
		o.key("KeNB", x)
	case aka.NH:
		o.key("NH", x)
	}
	v = reflect.Indirect(v)
	switch v.Kind() {
	case reflect.Slice:
		for _, element := range v.Seq2() {
			o.walk(element)
		}
	case reflect.Struct:
		for field, value := range v.Fields() {
			if field.Name == "NAS" && value.Len() > 0 {
				o.pdu(value.Bytes())
			} else if field.IsExported() {
				o.walk(value)
			}
		}
	}
}

func (o *observer) key(what string, key [32]byte) {
	if key == [32]byte{} {
		return
	}
	o.check(what, o.derived[key])
}

func (o *observer) pdu(pdu []byte) {
	f := check.Must(Peek(pdu))
	if f.Header == IntegrityNewContext {
		m := check.Must(Decode(f.Inner, Downlink)).(*SecurityModeCommand)
		kasme := aka.DeriveKASME(o.response.CK, o.response.IK, o.serving, o.challenge.AUTN)
		o.contexts = slices.Insert(o.contexts, 0, new(NewSecurity(kasme, m.KSI, m.EEA, m.EIA)))
	}
	if f.Header == Plain {
		o.message(pdu)
	} else if plain, ok := o.unprotect(f, pdu); ok {
		o.message(plain)
	} else if f.MAC == 0 || o.contexts == nil { // a context that is lost, or older than the capture
		o.message(f.Inner)
	} else {
		o.t.Errorf("packet %d: no context accepts %x", o.packet, pdu)
	}
}

// unprotect also checks that protecting the message again gives the sender's bytes.
func (o *observer) unprotect(f Frame, pdu []byte) ([]byte, bool) {
	for _, s := range o.contexts {
		plain, count, err := s.Unprotect(nil, pdu, o.direction)
		if err != nil {
			continue
		}
		sender := *s
		*sender.count(o.direction) = count
		if f.Header == ServiceRequestHeader {
			sender.KSI = check.Must(Decode(pdu, Uplink)).(*ServiceRequest).KSI // Open5GS's tests always send 0
			ours, _, _ := sender.ServiceRequest(nil)
			o.check("short MAC", bytes.Equal(ours, pdu))
		} else {
			o.check(s.EEA.String(), bytes.Equal(check.Must(sender.Protect(nil, f.Header, plain, o.direction)), pdu))
		}
		for hop, key := 0, [32]byte(s.KASME.KeNB(count)); o.direction == Uplink && hop < 8; hop++ {
			o.derived[key], key = true, s.KASME.NH(key)
		}
		return plain, true
	}
	return nil, false
}

func (o *observer) message(plain []byte) {
	m, err := Decode(plain, o.direction)
	if err != nil {
		o.t.Errorf("packet %d: %x: %v", o.packet, plain, err)
		return
	}
	o.checked["message"]++
	switch m.(type) {
	case *AttachRequest, *TAURequest, *ExtendedServiceRequest: // have IEs that we skip
	case *AttachAccept, *TAUAccept, *EMMInformation: // have a choice of TAI list or alphabet
	case *BearerResourceAllocationRequest, *PDNConnectivityRequest: // spell out rates or a flag of zero
	default:
		if ours := check.Must(Append(nil, m)); !bytes.Equal(ours, plain) {
			o.t.Errorf("packet %d: %s %x is written as %x", o.packet, Name(m), plain, ours)
		}
	}
	if esm := reflect.ValueOf(m).Elem().FieldByName("ESM"); esm.IsValid() && esm.Len() > 0 {
		o.message(esm.Bytes())
	}
	switch m := m.(type) {
	case *AttachRequest:
		o.request, o.replay = plain, m.Capability.SecurityCapability(m.MSCapability)
	case *TAURequest:
		o.request = plain
	case *AuthenticationRequest:
		o.challenge = m
		o.response, err = aka.NewCard(0, o.card, 0).Authenticate(m.RAND, m.AUTN)
		o.check("AUTN", err == nil)
	case *AuthenticationResponse:
		o.check("RES", m.RES.Equal(o.response.RES))
	case *AuthenticationFailure:
		if m.Cause == EMMSynchFailure {
			_, err := o.card.VerifyAUTS(o.challenge.RAND, m.AUTS)
			o.check("AUTS", err == nil)
		}
	case *SecurityModeCommand:
		// To a request without GEAs, Open5GS adds those that it remembers from an earlier one.
		o.check("replayed capability", m.Capability == o.replay || len(o.replay) == 4 && m.Capability[:4] == o.replay)
		if m.HashMME != [8]byte{} {
			o.check("HashMME", m.HashMME == aka.HashMME(o.request))
		}
	}
}
