package group

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group/internal/wire"
	"github.com/covey-epc/covey/nas"
)

// This file has what a member asks for in a round, and what it is answered.

// Mode is how a member that a round has registered will reach the MME.
type Mode uint8

// The modes.
const (
	// OwnRadio comes later by Service Request. Only its Attach Complete is relayed.
	OwnRadio Mode = iota
	// Relayed has all its NAS carried by the gateways.
	Relayed
)

// MaxRequest is the length of the longest Request, and so of the longest Box.
const MaxRequest = 224

var noIMEISV = [8]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff}

// Request is what a member registers with.
type Request struct {
	Mode   Mode
	IMEISV eps.IMEI // 16 digits, or empty
	Attach []byte   // a plain Attach Request
}

// Append appends mode || IMEISV || Attach Request. An IMEISV of another length counts as missing.
func (m Request) Append(b []byte) []byte {
	b = append(b, byte(m.Mode))
	if len(m.IMEISV) == 2*len(noIMEISV) {
		b = eps.AppendTBCD(b, m.IMEISV)
	} else {
		b = append(b, noIMEISV[:]...)
	}
	return append(b, m.Attach...)
}

// Box is a ciphered Request. It has no MAC: the member's proof covers it.
type Box []byte

// NewBox ciphers the bytes of a Request under a round's key, which must cipher no other.
func NewBox(k aka.KASME, request []byte) Box {
	key := NewTag(k, "request")
	box := make(Box, len(request))
	cipher.NewCTR(must(aes.NewCipher(key[:])), make([]byte, aes.BlockSize)).XORKeyStream(box, request)
	return box
}

// After returns the parts of a proof, followed by the box. A lone attempt has none.
func (b Box) After(parts ...[]byte) [][]byte {
	if b == nil {
		return parts
	}
	return append(parts, b)
}

func readBox(r *wire.Reader) Box {
	box := r.L()
	r.Require(len(box) > 0 && len(box) <= MaxRequest, "bad length of a box")
	return box
}

// OpenRequest reads a Box. Call it only once the proof that covers it has verified.
func OpenRequest(k aka.KASME, box Box) (m Request, err error) {
	r := wire.NewReader(NewBox(k, box))
	m.Mode = Mode(r.U8())
	r.Require(m.Mode <= Relayed, "unknown mode")
	if imeisv := r.Bytes(len(noIMEISV)); !bytes.Equal(imeisv, noIMEISV[:]) {
		digits, err := eps.DecodeTBCD(nil, imeisv)
		r.Require(err == nil && len(digits) == 2*len(noIMEISV), "bad IMEISV")
		m.IMEISV = eps.IMEI(digits)
	}
	m.Attach = r.Bytes(r.Len())
	return m, r.End("request")
}

// Algorithms is algs: the MME's choice for a member's NAS context, and its name for that context.
type Algorithms struct {
	EEA nas.EEA
	EIA nas.EIA
	KSI nas.KSI
}

func (a Algorithms) bytes() []byte { return []byte{byte(a.EEA)<<4 | byte(a.EIA), byte(a.KSI)} }

// Security returns the context that a round's key leads to. Its KASME covers
// the request and the algorithms, so nobody on the way can change either.
func (a Algorithms) Security(k aka.KASME, box Box) nas.Security {
	return nas.NewSecurity(F(k, "register", box, a.bytes()), a.KSI, a.EEA, a.EIA)
}

// Outcome ends a round for one member, and is the content of its RESULT. The zero
// value is the empty answer. That is only a hint, as anybody can send it.
type Outcome struct {
	Algorithms
	Item Item // Attach Accept or Attach Reject, at downlink COUNT 0
}

// IsEmpty reports whether the outcome has no NAS message.
func (m Outcome) IsEmpty() bool { return len(m.Item) == 0 }

// Type implements Body.
func (Outcome) Type() Type { return TypeResult }

// Append implements Body.
func (m Outcome) Append(b []byte) []byte {
	if m.IsEmpty() {
		return b
	}
	return append(append(b, m.bytes()...), m.Item...)
}

// Size returns how many bytes Append adds.
func (m Outcome) Size() int {
	if m.IsEmpty() {
		return 0
	}
	return 2 + len(m.Item)
}

// ParseOutcome reads an Outcome. It refuses null and unknown algorithms. Item aliases b.
func ParseOutcome(b []byte) (m Outcome, err error) {
	if len(b) == 0 {
		return m, nil
	}
	r := wire.NewReader(b)
	both := r.U8()
	m.Algorithms = Algorithms{nas.EEA(both >> 4), nas.EIA(both & 0xf), nas.KSI(r.U8())}
	r.Require(m.EEA >= nas.EEA1 && m.EEA <= nas.EEA3 && m.EIA >= nas.EIA1 && m.EIA <= nas.EIA3, "a null or unknown algorithm")
	r.Require(m.KSI.IsNative(), "bad KSI")
	m.Item = checkItem(r, r.Bytes(r.Len()))
	return m, r.End("RESULT")
}
