// Package eapradius adds to layeh's RADIUS codec what EAP needs at both ends:
// Message-Authenticator and EAP-Message (RFC 3579), and the MPPE keys (RFC 2548).
package eapradius

import (
	"crypto/hmac"
	"crypto/md5"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"slices"

	"layeh.com/radius"
	"layeh.com/radius/rfc2865"
	"layeh.com/radius/rfc2869"

	"github.com/covey-epc/covey/eap"
)

// The errors of Open and OpenReply, besides those of a malformed packet.
var (
	ErrUnsigned    = errors.New("the packet has no Message-Authenticator")
	ErrWrongSecret = errors.New("the Message-Authenticator is wrong: the two ends have different secrets")
)

const (
	headerSize = 20
	maxValue   = 253
)

// Seal encodes a packet with Message-Authenticator as its first attribute, where
// no prefix can be chosen for an MD5 collision. A reply's Authenticator is its request's.
func Seal(p *radius.Packet) ([]byte, error) {
	mac := &radius.AVP{Type: rfc2869.MessageAuthenticator_Type, Attribute: make([]byte, md5.Size)}
	signed := *p
	signed.Attributes = append(append(make(radius.Attributes, 0, 1+len(p.Attributes)), mac), p.Attributes...)
	b, err := signed.MarshalBinary()
	if err != nil {
		return nil, err
	}
	copy(b[headerSize+2:], sum(p.Secret, b))
	if p.Code != radius.CodeAccessRequest && p.Code != radius.CodeStatusServer {
		h := md5.New()
		h.Write(b)
		h.Write(p.Secret)
		h.Sum(b[:4]) // the Response Authenticator, in place
	}
	return b, nil
}

func sum(secret []byte, parts ...[]byte) []byte {
	h := hmac.New(md5.New, secret)
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}

// Open reads a request and checks its Message-Authenticator.
func Open(b, secret []byte) (*radius.Packet, error) {
	p, err := radius.Parse(b, secret)
	if err != nil {
		return nil, err
	}
	return p, verify(p, b)
}

// OpenReply reads the reply to an encoded request, and checks both of its
// authenticators. The packet has the request's Authenticator, as MSK needs.
func OpenReply(b, request, secret []byte) (*radius.Packet, error) {
	p, err := radius.Parse(b, secret)
	if err != nil {
		return nil, err
	}
	b = b[:binary.BigEndian.Uint16(b[2:])]
	if !radius.IsAuthenticResponse(b, request, secret) {
		return nil, ErrWrongSecret
	}
	copy(p.Authenticator[:], request[4:])
	return p, verify(p, b)
}

func verify(p *radius.Packet, b []byte) error {
	var at, count int
	end := headerSize
	for _, a := range p.Attributes {
		if a.Type == rfc2869.MessageAuthenticator_Type {
			at, count = end+2, count+1
		}
		end += 2 + len(a.Attribute)
	}
	got := p.Get(rfc2869.MessageAuthenticator_Type)
	switch {
	case count == 0:
		return ErrUnsigned
	case count > 1 || len(got) != md5.Size:
		return errors.New("the Message-Authenticator is repeated, or not 16 octets")
	case !hmac.Equal(got, sum(p.Secret, b[:4], p.Authenticator[:], b[headerSize:at], zeros[:], b[at+md5.Size:end])):
		return ErrWrongSecret
	}
	return nil
}

var zeros [md5.Size]byte

// AddEAP adds an EAP packet, in as many attributes as it takes.
func AddEAP(p *radius.Packet, packet []byte) {
	for piece := range slices.Chunk(packet, maxValue) {
		p.Add(rfc2869.EAPMessage_Type, piece)
	}
}

// EAP joins the EAP-Message attributes. An empty one is EAP-Start.
func EAP(p *radius.Packet) (packet []byte, ok bool) {
	for _, a := range p.Attributes {
		if a.Type == rfc2869.EAPMessage_Type {
			packet, ok = append(packet, a.Attribute...), true
		}
	}
	return packet, ok
}

const (
	microsoft   = 311
	mppeSendKey = 16
	mppeRecvKey = 17
	halfMSK     = len(eap.Key{}) / 2
)

// halves are the attributes that carry an MSK, in its order.
var halves = [...]byte{mppeRecvKey, mppeSendKey}

// AddMSK adds the MPPE keys to a reply. Their salts must differ, which layeh's
// own setters leave to chance.
func AddMSK(p *radius.Packet, msk eap.Key) error {
	var salt [2]byte
	_, _ = rand.Read(salt[:])
	for i, kind := range halves {
		key, err := radius.NewTunnelPassword(msk[i*halfMSK:][:halfMSK], []byte{salt[0] | 0x80, salt[1] ^ byte(i)}, p.Secret, p.Authenticator[:])
		if err != nil {
			return err
		}
		vendor := binary.BigEndian.AppendUint32(make([]byte, 0, 6+len(key)), microsoft)
		p.Add(rfc2865.VendorSpecific_Type, append(append(vendor, kind, byte(2+len(key))), key...))
	}
	return nil
}

// MSK reads the MPPE keys of a packet from OpenReply.
func MSK(p *radius.Packet) (msk eap.Key, err error) {
	var found [len(halves)]bool
	for _, a := range p.Attributes {
		vendor, v, err := radius.VendorSpecific(a.Attribute)
		if a.Type != rfc2865.VendorSpecific_Type || err != nil || vendor != microsoft {
			continue
		}
		for ; len(v) > 2 && v[1] > 2 && int(v[1]) <= len(v); v = v[v[1]:] {
			if i := slices.Index(halves[:], v[0]); i >= 0 {
				key, _, _ := radius.TunnelPassword(v[2:v[1]], p.Secret, p.Authenticator[:])
				found[i] = len(key) == halfMSK && copy(msk[i*halfMSK:], key) > 0
			}
		}
	}
	if slices.Contains(found[:], false) {
		return eap.Key{}, errors.New("the Access-Accept lacks two MPPE keys of 32 octets")
	}
	return msk, nil
}
