package nas

import (
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas/internal/algo"
)

// KSI names a security context: 0 to 6, or NoKey, perhaps with MappedKSI set (9.9.3.21).
type KSI uint8

// The special values of a KSI.
const (
	NoKey     KSI = 7
	MappedKSI KSI = 8 // the context was derived from one of 2G or 3G
)

// IsNative reports whether k names a key that an EPS authentication made.
func (k KSI) IsNative() bool { return k < NoKey }

// Next returns a native KSI that differs from k.
func (k KSI) Next() KSI {
	if !k.IsNative() {
		return 0
	}
	return (k + 1) % NoKey
}

// MaxCount is the last NAS COUNT that a key may use (4.4.3.5).
const MaxCount = 1<<24 - 1

// Errors of a security context.
var (
	ErrIntegrity = errors.New("nas: integrity check failed")
	// ErrReplay is the ErrIntegrity of a recent, genuine message whose COUNT is past.
	ErrReplay         = fmt.Errorf("%w: the COUNT has been used", ErrIntegrity)
	ErrCountExhausted = errors.New("nas: the COUNT would wrap, so a new key is needed")
	ErrAlgorithm      = errors.New("nas: the security context has no usable algorithms")

	errContainers = errors.New("nas: only a Control Plane Service Request with at most one container is partially ciphered")
)

// bearer is BEARER in the input of EEA and EIA, which is 0 for NAS (TS 33.401 8.1.1). A relayed
// message has another, or its gateway could show it to the MME as an eNB, and be given KeNB.
type bearer uint8

const (
	radioBearer bearer = iota
	relayBearer
)

// Security is an EPS security context, for either end (4.4.2). It is a plain
// value that may be copied and stored, but only one copy may go on to send.
// The zero value refuses every message.
type Security struct {
	KASME          aka.KASME
	EncKey, IntKey aka.NASKey
	// UplinkCount and DownlinkCount are the next COUNT to send, or the lowest to accept.
	UplinkCount, DownlinkCount uint32

	KSI KSI
	EEA EEA
	EIA EIA
}

// NewSecurity returns the context of a fresh KASME, with both COUNTs at zero.
func NewSecurity(kasme aka.KASME, ksi KSI, eea EEA, eia EIA) Security {
	s := Security{KASME: kasme, KSI: ksi}
	s.SetAlgorithms(eea, eia)
	return s
}

// SetAlgorithms derives the NAS keys for other algorithms. The COUNTs go on.
func (s *Security) SetAlgorithms(eea EEA, eia EIA) {
	s.EEA, s.EncKey = eea, s.KASME.NASEnc(uint8(eea))
	s.EIA, s.IntKey = eia, s.KASME.NASInt(uint8(eia))
}

// IsValid reports whether s has algorithms with which it can protect messages.
func (s *Security) IsValid() bool { return s.EEA <= EEA3 && s.EIA >= EIA1 && s.EIA <= EIA3 }

// Protect appends plain to dst under a security header, and spends a COUNT. The
// two must not overlap. On an error it returns dst and changes nothing.
func (s *Security) Protect(dst []byte, h HeaderType, plain []byte, d Direction) ([]byte, error) {
	return s.protect(dst, h, plain, d, radioBearer)
}

// ProtectRelayed is Protect, with ciphering, for a message that group gateways will carry.
func (s *Security) ProtectRelayed(dst, plain []byte, d Direction) ([]byte, error) {
	return s.protect(dst, Ciphered, plain, d, relayBearer)
}

func (s *Security) protect(dst []byte, h HeaderType, plain []byte, d Direction, on bearer) ([]byte, error) {
	if h == Plain || h > PartiallyCiphered {
		return dst, ErrHeader
	}
	count, err := s.next(d)
	if err != nil {
		return dst, err
	}
	out := append(append(dst, byte(h)<<4|emm, 0, 0, 0, 0, byte(count)), plain...)
	pdu := out[len(dst):]
	if err := s.cipher(h, pdu[innerOffset:], count, d, on); err != nil {
		return dst, err
	}
	binary.BigEndian.PutUint32(pdu[macOffset:], s.mac(pdu[sequenceOffset:], count, d, on))
	*s.count(d)++
	return out, nil
}

// ServiceRequest appends a Service Request to dst, and returns the uplink COUNT that it spent.
func (s *Security) ServiceRequest(dst []byte) (pdu []byte, count uint32, err error) {
	count, err = s.next(Uplink)
	if err != nil {
		return dst, 0, err
	}
	pdu = append(dst, serviceRequest, byte(s.KSI)<<shortSequenceBits|byte(count)%(1<<shortSequenceBits))
	s.UplinkCount++
	return binary.BigEndian.AppendUint16(pdu, uint16(s.mac(pdu[len(dst):], count, Uplink, radioBearer))), count, nil
}

// Unprotect checks a protected message or a Service Request, appends to dst
// what Decode can read, and returns the COUNT that the message used. It accepts
// each COUNT once. It never changes pdu, nor s on an error.
//
// The MAC does not cover the header type, and Unprotect does not know which
// messages must be ciphered (4.4.5): the caller checks that with Peek.
func (s *Security) Unprotect(dst, pdu []byte, d Direction) (plain []byte, count uint32, err error) {
	return s.unprotect(dst, pdu, d, radioBearer)
}

// UnprotectRelayed is Unprotect for what ProtectRelayed made. It also tries so many further values
// of the overflow counter. Each is a guess at the MAC, so the caller must know pdu to be genuine.
func (s *Security) UnprotectRelayed(dst, pdu []byte, d Direction, overflows int) (plain []byte, count uint32, err error) {
	ahead := *s
	plain, count, err = ahead.unprotect(dst, pdu, d, relayBearer)
	for ; overflows > 0 && errors.Is(err, ErrIntegrity) && !errors.Is(err, ErrReplay); overflows-- {
		*ahead.count(d) += 1 << 8
		plain, count, err = ahead.unprotect(dst, pdu, d, relayBearer)
	}
	if err == nil {
		*s = ahead
	}
	return plain, count, err
}

func (s *Security) unprotect(dst, pdu []byte, d Direction, on bearer) (plain []byte, count uint32, err error) {
	f, err := Peek(pdu)
	if err != nil {
		return dst, 0, err
	}
	count, err = s.verify(f, pdu, d, on)
	if err != nil {
		return dst, 0, err
	}
	plain = append(dst, f.Inner...)
	if err := s.cipher(f.Header, plain[len(dst):], count, d, on); err != nil {
		return dst, 0, err
	}
	*s.count(d) = count + 1
	return plain, count, nil
}

// Recall returns the plain form of one of the last downlink messages that s protected.
func (s *Security) Recall(pdu []byte) ([]byte, error) {
	const window = 1 << 8
	earlier := *s
	earlier.DownlinkCount -= min(s.DownlinkCount, window)
	plain, _, err := earlier.Unprotect(nil, pdu, Downlink)
	return plain, err
}

// Reestablish checks the proof with which a device re-establishes its radio link in a cell,
// and returns the network's. That spends an uplink COUNT, as a message does (TS 33.401 7.4.4).
func (s *Security) Reestablish(cell eps.CellID, sequence uint8, uplinkMAC uint16) (downlinkMAC uint16, err error) {
	const cellBits, period = 28, 1 << shortSequenceBits
	lowest, err := s.next(Uplink)
	if err != nil {
		return 0, err
	}
	count := lowest + (uint32(sequence)-lowest)%period
	message := binary.BigEndian.AppendUint32(nil, uint32(cell)<<(32-cellBits))
	mac := signers[s.EIA](algo.Input{Key: s.IntKey, Count: count, Direction: uint8(Uplink)}, message, cellBits)
	if count > MaxCount || subtle.ConstantTimeEq(int32(mac>>16), int32(uplinkMAC)) != 1 {
		return 0, ErrIntegrity
	}
	s.UplinkCount = count + 1
	return uint16(mac), nil
}

// verify returns the COUNT of a message whose MAC is right (4.4.3.1, 9.9.3.28).
func (s *Security) verify(f Frame, pdu []byte, d Direction, on bearer) (uint32, error) {
	var signed []byte
	var period, macMask uint32
	switch {
	case f.Header == Plain, f.Header == ServiceRequestHeader && d != Uplink, on == relayBearer && f.Header != Ciphered:
		return 0, ErrHeader
	case f.Header == ServiceRequestHeader:
		signed, period, macMask = pdu[:shortMACOffset], 1<<shortSequenceBits, 0xffff
	default:
		signed, period, macMask = pdu[sequenceOffset:], 1<<8, 0xffffffff
	}
	lowest, err := s.next(d)
	if err != nil {
		return 0, err
	}
	signedWith := func(count uint32) bool {
		return subtle.ConstantTimeEq(int32(s.mac(signed, count, d, on)&macMask), int32(f.MAC)) == 1
	}
	switch count := lowest + (uint32(f.Sequence)-lowest)%period; {
	case count <= MaxCount && signedWith(count):
		return count, nil
	case count >= period && signedWith(count-period):
		return 0, ErrReplay
	}
	return 0, ErrIntegrity
}

func (s *Security) count(d Direction) *uint32 {
	if d == Uplink {
		return &s.UplinkCount
	}
	return &s.DownlinkCount
}

// next returns the next COUNT, if the context is fit to use it.
func (s *Security) next(d Direction) (uint32, error) {
	switch {
	case !s.IsValid():
		return 0, ErrAlgorithm
	case *s.count(d) > MaxCount:
		return 0, ErrCountExhausted
	}
	return *s.count(d), nil
}

func (s *Security) mac(b []byte, count uint32, d Direction, on bearer) uint32 {
	return signers[s.EIA](algo.Input{Key: s.IntKey, Count: count, Bearer: uint8(on), Direction: uint8(d)}, b, 8*len(b))
}

// cipher ciphers or deciphers in place as much of a message as h says.
func (s *Security) cipher(h HeaderType, b []byte, count uint32, d Direction, on bearer) error {
	if h == PartiallyCiphered {
		// Only the value of the container is ciphered (4.4.5). Two would share a key stream.
		m, _ := Decode(b, d)
		request, ok := m.(*ControlPlaneServiceRequest)
		if !ok || request.ESM != nil && request.SMS != nil {
			return errContainers
		}
		b = request.ESM
		if b == nil {
			b = request.SMS
		}
	} else if !h.IsCiphered() {
		return nil
	}
	ciphers[s.EEA](algo.Input{Key: s.EncKey, Count: count, Bearer: uint8(on), Direction: uint8(d)}, b)
	return nil
}
