package eap

import (
	"crypto/cipher"
	"encoding/base32"
	"fmt"
	"io"
	"strings"

	"github.com/covey-epc/covey/eps"
)

// MaxIdentity is the length of the longest identity, which RADIUS sets (RFC 7542 2.3).
const MaxIdentity = 253

// Realm returns the realm of a home network in Wi-Fi access (TS 23.003 14.2).
func Realm(home eps.PLMN) string {
	return fmt.Sprintf("wlan.mnc%03s.mcc%s.3gppnetwork.org", home.MNC(), home.MCC())
}

// identityKind orders identities from the one that reveals least.
type identityKind uint8

const (
	reauthID identityKind = iota + 1
	pseudonym
	permanent
)

// requests ask for an identity of at least a kind.
var requests = [...]attributeType{reauthID: atAnyIDReq, pseudonym: atFullauthIDReq, permanent: atPermanentIDReq}

// prefix returns the first character of a user name (TS 23.003 19.3).
func prefix(method Type, kind identityKind) string {
	if method == AKA {
		return "420"[kind-1 : kind]
	}
	return "876"[kind-1 : kind]
}

// nai is an identity taken apart. Its kind is zero if it has no known prefix.
type nai struct {
	kind   identityKind
	method Type
	name   string // without the prefix
	realm  string
}

func parseNAI(identity string) nai {
	user, realm, _ := strings.Cut(identity, "@")
	for _, method := range [...]Type{AKAPrime, AKA} {
		for kind := reauthID; kind <= permanent; kind++ {
			if name, ok := strings.CutPrefix(user, prefix(method, kind)); ok {
				return nai{kind, method, name, realm}
			}
		}
	}
	return nai{realm: realm}
}

func inRealm(user, realm string) string {
	if realm == "" {
		return user
	}
	return user + "@" + realm
}

// masks hides IMSIs in temporary names, so that a server needs no table of them
// (as in TS 33.234 6.4.1). A name is one AES block: the IMSI in 8 octets of TBCD
// padded with ones, 6 random octets and 2 of zeros.
type masks struct {
	aes    cipher.Block
	random io.Reader
}

// Base 32 can be read whatever a proxy does to its case.
var nameEncoding = base32.StdEncoding.WithPadding(base32.NoPadding)

func (m masks) hide(imsi eps.IMSI) string {
	block := imsi.AppendTBCD(make([]byte, 0, 16))
	for len(block) < 8 {
		block = append(block, 0xff)
	}
	block = block[:16]
	draw(m.random, block[8:14])
	m.aes.Encrypt(block, block)
	return nameEncoding.EncodeToString(block)
}

func (m masks) reveal(name string) (imsi eps.IMSI, ok bool) {
	block, err := nameEncoding.DecodeString(strings.ToUpper(name))
	if err != nil || len(block) != 16 {
		return 0, false
	}
	m.aes.Decrypt(block, block)
	digits := block[:8]
	for len(digits) > 0 && digits[len(digits)-1] == 0xff {
		digits = digits[:len(digits)-1]
	}
	imsi, err = eps.IMSIFromTBCD(digits)
	return imsi, err == nil && block[14]|block[15] == 0
}
