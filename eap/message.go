package eap

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"hash"
	"io"
	"slices"
)

// ErrForged reports a wrong AT_MAC, AT_RES, AT_CHECKCODE or AT_COUNTER.
var ErrForged = errors.New("wrong proof")

func forged(t attributeType) error { return fmt.Errorf("%w in %v", ErrForged, t) }

// subtype is that of RFC 4187 11.
type subtype uint8

const (
	akaChallenge              subtype = 1
	akaAuthenticationReject   subtype = 2
	akaSynchronizationFailure subtype = 4
	akaIdentity               subtype = 5
	akaNotification           subtype = 12
	akaReauthentication       subtype = 13
	akaClientError            subtype = 14
)

var subtypeNames = map[subtype]string{
	akaChallenge: "Challenge", akaAuthenticationReject: "Authentication-Reject",
	akaSynchronizationFailure: "Synchronization-Failure", akaIdentity: "Identity",
	akaNotification: "Notification", akaReauthentication: "Reauthentication", akaClientError: "Client-Error",
}

func (s subtype) String() string {
	if name, ok := subtypeNames[s]; ok {
		return name
	}
	return fmt.Sprintf("subtype %d", uint8(s))
}

// The bits and values of AT_NOTIFICATION (RFC 4187 10.19).
const (
	notifySuccess        uint16 = 1 << 15
	notifyUnprotected    uint16 = 1 << 14
	notifyGeneralFailure        = notifyUnprotected
)

const (
	kdfDefault   uint16 = 1       // RFC 9048 3.3
	biddingPrime uint16 = 1 << 15 // the D bit of RFC 9048 4
	macSize             = 16
)

// message is a packet of EAP-AKA or EAP-AKA' that has been read.
type message struct {
	Packet
	subtype subtype
	attributes
}

func parseMessage(p Packet) (m message, err error) {
	if len(p.Data) < 3 {
		return m, malformed("it has no subtype")
	}
	m.Packet, m.subtype = p, subtype(p.Data[0])
	m.attributes, err = parseAttributes(p.Data[3:])
	return m, err
}

// fill gives a packet its Data.
func fill(p Packet, s subtype, as ...attribute) Packet {
	p.Data = attributes(as).append(append(make([]byte, 0, 256), byte(s), 0, 0))
	return p
}

// sign is fill with AT_MAC, over the packet and then extra (RFC 4187 10.15).
func (k *hierarchy) sign(p Packet, extra []byte, s subtype, as ...attribute) Packet {
	p = fill(p, s, as...)
	p.Data = attributes{{atMAC, make([]byte, macSize)}}.append(p.Data)
	mac := k.mac(append(p.Append(nil), extra...))
	copy(p.Data[len(p.Data)-macSize:], mac[:])
	return p
}

// verify checks AT_MAC, wherever in the packet it stands.
func (k *hierarchy) verify(m message, extra []byte) error {
	if err := m.require(atMAC); err != nil {
		return err
	}
	got, covered := m.get(atMAC), m.Append(nil)
	inData := cap(m.Data) - cap(got) // got aliases Data
	clear(covered[len(covered)-len(m.Data)+inData:][:macSize])
	if want := k.mac(append(covered, extra...)); subtle.ConstantTimeCompare(want[:], got) != 1 {
		return forged(atMAC)
	}
	return nil
}

// encrypt returns AT_IV and AT_ENCR_DATA (RFC 4187 10.12).
func (k *hierarchy) encrypt(random io.Reader, as ...attribute) attributes {
	iv, data := make([]byte, aes.BlockSize), attributes(as).append(make([]byte, 0, 128))
	if short := -len(data) & (aes.BlockSize - 1); short > 0 {
		data = attributes{{atPadding, make([]byte, short-2)}}.append(data)
	}
	draw(random, iv)
	cipher.NewCBCEncrypter(newAES(k.encr), iv).CryptBlocks(data, data)
	return append(make(attributes, 0, 10), attribute{atIV, iv}, attribute{atEncrData, data})
}

// decrypt returns the attributes in AT_ENCR_DATA, if any, of a verified message.
func (k *hierarchy) decrypt(m message) (attributes, error) {
	data := slices.Clone(m.get(atEncrData))
	switch {
	case data == nil:
		return nil, nil
	case !m.has(atIV) || len(data)%aes.BlockSize != 0:
		return nil, malformed("%v lacks its IV, or is not whole blocks", atEncrData)
	}
	cipher.NewCBCDecrypter(newAES(k.encr), m.get(atIV)).CryptBlocks(data, data)
	as, err := parseAttributes(data)
	if slices.ContainsFunc(as.get(atPadding), func(b byte) bool { return b != 0 }) {
		return nil, malformed("%v is not zeros", atPadding)
	}
	return as, err
}

// open verifies a message and returns its encrypted attributes.
func (k *hierarchy) open(m message, extra []byte) (attributes, error) {
	if err := k.verify(m, extra); err != nil {
		return nil, err
	}
	return k.decrypt(m)
}

// notification returns the Notification, in either direction, that follows an
// authentication. After a fast one it repeats the counter (RFC 4187 9.10).
func (k *hierarchy) notification(random io.Reader, p Packet, counter uint16, as ...attribute) Packet {
	if counter != 0 {
		as = append(as, k.encrypt(random, number(atCounter, counter))...)
	}
	return k.sign(p, nil, akaNotification, as...)
}

// transcript digests the AKA-Identity packets, which nothing else protects, for
// AT_CHECKCODE (RFC 4187 10.13, RFC 9048 3.4.3).
type transcript struct{ digest hash.Hash }

func (t *transcript) add(p Packet) {
	switch {
	case t.digest != nil:
	case p.Type == AKA:
		t.digest = sha1.New()
	default:
		t.digest = sha256.New()
	}
	t.digest.Write(p.Append(nil))
}

func (t *transcript) checkcode() attribute {
	if t.digest == nil {
		return flag(atCheckcode)
	}
	return attribute{atCheckcode, t.digest.Sum(nil)}
}

// check compares AT_CHECKCODE, which is optional.
func (t *transcript) check(m message) error {
	if m.has(atCheckcode) && !slices.Equal(m.get(atCheckcode), t.checkcode().value) {
		return forged(atCheckcode)
	}
	return nil
}

func newAES(key [16]byte) cipher.Block {
	block, _ := aes.NewCipher(key[:]) // fails only on the key's size
	return block
}

// draw panics if the source fails, as crypto/rand does.
func draw(random io.Reader, b []byte) {
	if random == nil {
		_, _ = rand.Read(b)
	} else if _, err := io.ReadFull(random, b); err != nil {
		panic(fmt.Errorf("eap: no randomness: %w", err))
	}
}
