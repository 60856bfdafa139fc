package nas

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/covey-epc/covey/eps"
)

// IdentityType says which identity is meant (TS 24.008 10.5.1.4, 10.5.5.9).
type IdentityType uint8

// The identity types. Identity Request cannot ask for a GUTI.
const (
	NoIdentity     IdentityType = 0
	IdentityIMSI   IdentityType = 1
	IdentityIMEI   IdentityType = 2
	IdentityIMEISV IdentityType = 3
	IdentityTMSI   IdentityType = 4
	IdentityGUTI   IdentityType = 6

	epsIMEI IdentityType = 3 // an EPS mobile identity numbers the IMEI differently
)

func (t IdentityType) String() string {
	if names := [...]string{"no identity", "IMSI", "IMEI", "IMEISV", "TMSI", 6: "GUTI"}; int(t) < len(names) && names[t] != "" {
		return names[t]
	}
	return fmt.Sprintf("identity type %d", uint8(t))
}

// Identity is one identity of a device. Type says which field holds it.
type Identity struct {
	Type IdentityType
	IMSI eps.IMSI
	GUTI eps.GUTI
	TMSI eps.MTMSI
	IMEI eps.IMEI // or IMEISV
}

// IMSIIdentity returns the identity that holds imsi.
func IMSIIdentity(imsi eps.IMSI) Identity { return Identity{Type: IdentityIMSI, IMSI: imsi} }

// GUTIIdentity returns the identity that holds guti.
func GUTIIdentity(guti eps.GUTI) Identity { return Identity{Type: IdentityGUTI, GUTI: guti} }

func (id Identity) String() string {
	switch id.Type {
	case IdentityIMSI:
		return "IMSI " + id.IMSI.String()
	case IdentityGUTI:
		return "GUTI " + id.GUTI.String()
	case IdentityTMSI:
		return fmt.Sprintf("TMSI %08x", uint32(id.TMSI))
	case IdentityIMEI, IdentityIMEISV:
		return id.Type.String() + " " + string(id.IMEI)
	}
	return id.Type.String()
}

const (
	identityTypeMask = 0x07
	oddDigits        = 0x08
	imeiDigits       = 15
	imeisvDigits     = 16
)

func appendDigits(b []byte, t IdentityType, digits []byte) []byte {
	if len(digits) == 0 {
		return nil
	}
	return eps.AppendTBCD(append(b, digits[0]<<4|byte(len(digits)%2)*oddDigits|byte(t)), digits[1:])
}

func appendIMEI(b []byte, t IdentityType, imei eps.IMEI, length int) []byte {
	if len(imei) != length || strings.Trim(string(imei), "0123456789") != "" {
		return nil
	}
	return appendDigits(b, t, []byte(imei))
}

// decodeDigits reads an identity of type t that is made of digits.
func (id *Identity) decodeDigits(t IdentityType, b []byte) bool {
	if b[0]>>4 > 9 {
		return false
	}
	digits, err := eps.DecodeTBCD(append(make([]byte, 0, imeisvDigits), '0'+b[0]>>4), b[1:])
	switch {
	case err != nil:
		return false
	case t == IdentityIMSI:
		imsi, err := eps.ParseIMSI(digits)
		if err != nil {
			return false
		}
		*id = IMSIIdentity(imsi)
	case t == IdentityIMEI && len(digits) == imeiDigits, t == IdentityIMEISV && len(digits) == imeisvDigits:
		*id = Identity{Type: t, IMEI: eps.IMEI(digits)}
	default:
		return false
	}
	return true
}

// mobileIdentity is the IE of TS 24.008 10.5.1.4.
type mobileIdentity Identity

func (v *mobileIdentity) encode(b []byte) []byte {
	switch v.Type {
	case NoIdentity:
		return b
	case IdentityIMSI:
		return appendDigits(b, v.Type, v.IMSI.AppendDigits(make([]byte, 0, imeisvDigits)))
	case IdentityIMEI:
		return appendIMEI(b, v.Type, v.IMEI, imeiDigits)
	case IdentityIMEISV:
		return appendIMEI(b, v.Type, v.IMEI, imeisvDigits)
	case IdentityTMSI:
		return binary.BigEndian.AppendUint32(append(b, 0xf0|byte(v.Type)), uint32(v.TMSI))
	}
	return nil
}

func (v *mobileIdentity) decode(b []byte) bool {
	if len(b) == 0 {
		return false
	}
	switch t := IdentityType(b[0] & identityTypeMask); {
	case t == NoIdentity:
	case t == IdentityTMSI && len(b) >= 5:
		*v = mobileIdentity{Type: t, TMSI: eps.MTMSI(binary.BigEndian.Uint32(b[1:]))}
	default:
		return (*Identity)(v).decodeDigits(t, b)
	}
	return true
}

// requiredIdentity is a mandatory mobile identity, which spells out "no identity".
type requiredIdentity Identity

func (v *requiredIdentity) encode(b []byte) []byte {
	if v.Type == NoIdentity {
		return append(b, 0, 0, 0)
	}
	return (*mobileIdentity)(v).encode(b)
}

func (v *requiredIdentity) decode(b []byte) bool { return (*mobileIdentity)(v).decode(b) }

// imeisvValue is a mobile identity that must hold an IMEISV.
type imeisvValue eps.IMEI

func (v *imeisvValue) encode(b []byte) []byte {
	if *v == "" {
		return b
	}
	return appendIMEI(b, IdentityIMEISV, eps.IMEI(*v), imeisvDigits)
}

func (v *imeisvValue) decode(b []byte) bool {
	var id mobileIdentity
	if !id.decode(b) || id.Type != IdentityIMEISV {
		return false
	}
	*v = imeisvValue(id.IMEI)
	return true
}

// epsIdentity is the EPS mobile identity of 9.9.3.12.
type epsIdentity Identity

func (v *epsIdentity) encode(b []byte) []byte {
	switch v.Type {
	case IdentityGUTI:
		return (*requiredGUTI)(&v.GUTI).encode(b)
	case IdentityIMSI:
		return (*mobileIdentity)(v).encode(b)
	case IdentityIMEI:
		return appendIMEI(b, epsIMEI, v.IMEI, imeiDigits)
	}
	return nil
}

func (v *epsIdentity) decode(b []byte) bool {
	switch {
	case len(b) == 0:
		return false
	case IdentityType(b[0]&identityTypeMask) == IdentityIMSI:
		return (*Identity)(v).decodeDigits(IdentityIMSI, b)
	case IdentityType(b[0]&identityTypeMask) == epsIMEI:
		return (*Identity)(v).decodeDigits(IdentityIMEI, b)
	case !(*requiredGUTI)(&v.GUTI).decode(b):
		return false
	}
	v.Type = IdentityGUTI
	return true
}

// requiredGUTI is an EPS mobile identity that must hold a GUTI, if only of zeros.
type requiredGUTI eps.GUTI

func (v *requiredGUTI) encode(b []byte) []byte {
	b = append(append(b, 0xf0|byte(IdentityGUTI)), v.GUMMEI.PLMN[:]...)
	b = append(binary.BigEndian.AppendUint16(b, uint16(v.GUMMEI.Group)), byte(v.GUMMEI.Code))
	return binary.BigEndian.AppendUint32(b, uint32(v.MTMSI))
}

func (v *requiredGUTI) decode(b []byte) bool {
	if len(b) < 11 || IdentityType(b[0]&identityTypeMask) != IdentityGUTI {
		return false
	}
	v.GUMMEI = eps.GUMMEI{PLMN: eps.PLMN(b[1:]), Group: eps.MMEGroupID(binary.BigEndian.Uint16(b[4:])), Code: eps.MMECode(b[6])}
	v.MTMSI = eps.MTMSI(binary.BigEndian.Uint32(b[7:]))
	return true
}

type gutiValue eps.GUTI

func (v *gutiValue) encode(b []byte) []byte {
	if *v == (gutiValue{}) {
		return b
	}
	return (*requiredGUTI)(v).encode(b)
}

func (v *gutiValue) decode(b []byte) bool { return (*requiredGUTI)(v).decode(b) }
