package egaka

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/internal/wire"
)

// ID is the scheme's number in the envelope.
const ID group.SchemeID = 4

// Name is its name in configuration and reports.
const Name = "eg-aka"

// MaxAccessPoint is the length of the longest name of an access point.
const MaxAccessPoint = 253

// Type returns the expanded EAP type whose packets each hold one envelope.
func Type(c group.CodePoints) eap.Type { return eap.Expanded(c.Enterprise, c.EAPType) }

const (
	identityPrefix = "cv2."
	enrolUser      = identityPrefix + "enrol"
)

var identityEncoding = base64.RawURLEncoding.Strict()

// Claims reports whether an identity asks for this method.
func Claims(identity string) bool { return strings.HasPrefix(identity, identityPrefix) }

// ErrOldStation reports an identity of the method's first version, whose grants were not bound to a server.
var ErrOldStation = errors.New("the station has version 1 of EG-AKA, and this server 2: upgrade it")

// CheckVersion returns ErrOldStation for such an identity, and otherwise nil.
func CheckVersion(identity string) error {
	if strings.HasPrefix(identity, "cv1.") {
		return ErrOldStation
	}
	return nil
}

func formatIdentity(c group.Context, realm string) string {
	return identityPrefix + identityEncoding.EncodeToString(c.Entry.Append(c.Group[:])) + "@" + realm
}

// parseIdentity returns a context with only a Net if the identity asks to enrol.
func parseIdentity(identity string) (c group.Context, enrol bool, err error) {
	user, realm, _ := strings.Cut(identity, "@")
	if !Claims(user) || realm == "" || len(identity) > eap.MaxIdentity {
		return c, false, fmt.Errorf("%w identity: it is not %sNAME@REALM", group.ErrMalformed, identityPrefix)
	}
	c.Scheme, c.Net = ID, group.EAP(realm)
	if user == enrolUser {
		return c, true, nil
	}
	b, err := identityEncoding.DecodeString(user[len(identityPrefix):])
	if err != nil || len(b) < len(c.Group) {
		return c, false, fmt.Errorf("%w identity: it holds no entry", group.ErrMalformed)
	}
	c.Entry, err = group.ParseEntry(b[copy(c.Group[:], b):])
	return c, false, err
}

// Challenge is the server's message.
type Challenge struct {
	Nn     group.Nonce
	Expiry group.Expiry
	Y      group.Share
	// AccessPoint is the server's name for the RADIUS client.
	AccessPoint string
	// Server is the one whose grant this is. The tag's key covers it.
	Server group.Server
	Tag    group.Tag
}

// Type implements group.Body.
func (Challenge) Type() group.Type { return group.TypeChallenge }

// Append implements group.Body.
func (m Challenge) Append(b []byte) []byte {
	b = append(wire.U32(append(b, m.Nn[:]...), m.Expiry), m.Y[:]...)
	return append(wire.L(wire.L(b, m.AccessPoint), m.Server), m.Tag[:]...)
}

// ParseChallenge reads the envelope of a Challenge.
func ParseChallenge(envelope []byte) (m Challenge, err error) {
	content, err := unwrap(envelope, m.Type())
	if err != nil {
		return m, err
	}
	r := wire.NewReader(content)
	r.Fill(m.Nn[:])
	m.Expiry = group.Expiry(r.U32())
	r.Fill(m.Y[:])
	m.AccessPoint, m.Server = string(r.L()), group.Server(r.L())
	r.Fill(m.Tag[:])
	return m, r.End("CHALLENGE")
}

// Prove returns the Tag of the challenge under a run's key.
func (m Challenge) Prove(t group.RunKey) group.Tag {
	return group.NewTag(t, "eap network", m.Y[:], []byte(m.AccessPoint))
}

// Response is the member's message.
type Response struct {
	X   group.Share
	Tag group.Tag
}

// Type implements group.Body.
func (Response) Type() group.Type { return group.TypeResponse }

// Append implements group.Body.
func (m Response) Append(b []byte) []byte { return append(append(b, m.X[:]...), m.Tag[:]...) }

// ParseResponse reads the envelope of a Response.
func ParseResponse(envelope []byte) (m Response, err error) {
	content, err := unwrap(envelope, m.Type())
	if err != nil {
		return m, err
	}
	r := wire.NewReader(content)
	r.Fill(m.X[:])
	r.Fill(m.Tag[:])
	return m, r.End("RESPONSE")
}

func unwrap(envelope []byte, want group.Type) ([]byte, error) {
	m, err := group.ParseSingle(envelope)
	if err != nil {
		return nil, err
	}
	if m.Scheme != ID || m.Type != want || m.Blocks[0].RID != (group.RID{}) {
		return nil, fmt.Errorf("%w envelope: it is not EG-AKA's %v", group.ErrMalformed, want)
	}
	return m.Blocks[0].Content, nil
}

// agree returns the member's proof and the keys. own is either end's key pair,
// and other is the other end's share.
func agree(t group.RunKey, c Challenge, x group.Share, own group.Ephemeral, other group.Share) (group.Tag, eap.Keys, error) {
	z, err := own.Agree(other)
	if err != nil {
		return group.Tag{}, eap.Keys{}, err
	}
	m := group.F(t, "eap key", c.Y[:], []byte(c.AccessPoint), x[:], z[:])
	defer clear(z[:])
	defer clear(m[:])
	return group.NewTag(m, "member"), eap.Keys{MSK: expand(m, "msk"), EMSK: expand(m, "emsk")}, nil
}

func expand(m group.Secret, label string) eap.Key {
	first, second := group.F(m, label, []byte{1}), group.F(m, label, []byte{2})
	return eap.Key(append(first[:], second[:]...))
}
