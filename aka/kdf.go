package aka

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/hmac256"
)

// KDF is the key derivation function of TS 33.220 B.2. It allocates nothing
// for parameters of up to about 120 octets in all.
func KDF(key []byte, fc byte, params ...[]byte) [32]byte {
	s := append(make([]byte, 0, 128), fc)
	for _, p := range params {
		s = binary.BigEndian.AppendUint16(append(s, p...), uint16(len(p)))
	}
	return hmac256.Sum(key, s)
}

// kdfCKIK is KDF under the key CK || IK.
func kdfCKIK(ck CK, ik IK, fc byte, params ...[]byte) [32]byte {
	var key [32]byte
	copy(key[:], ck[:])
	copy(key[16:], ik[:])
	return KDF(key[:], fc, params...)
}

// DeriveKASME binds an authentication to a serving network (TS 33.401 A.2).
func DeriveKASME(ck CK, ik IK, serving eps.PLMN, autn AUTN) KASME {
	return kdfCKIK(ck, ik, 0x10, serving[:], autn[:6])
}

// KeNB derives an eNB's key from an uplink NAS COUNT (TS 33.401 A.3).
func (k KASME) KeNB(uplinkCount uint32) KeNB {
	return KDF(k[:], 0x11, binary.BigEndian.AppendUint32(make([]byte, 0, 4), uplinkCount))
}

// NH derives the next hop key from the one before it, or the first from the
// initial KeNB (TS 33.401 A.4).
func (k KASME) NH(previous [32]byte) NH { return KDF(k[:], 0x12, previous[:]) }

// Star derives KeNB* for a target cell and its downlink EARFCN (TS 33.401 A.5).
func (k KeNB) Star(pci uint16, earfcn uint32) KeNB {
	frequency := binary.BigEndian.AppendUint32(make([]byte, 0, 4), earfcn)[1:]
	if earfcn <= 0xffff {
		frequency = frequency[1:]
	}
	return KDF(k[:], 0x13, []byte{byte(pci >> 8), byte(pci)}, frequency)
}

// Star is KeNB.Star for a vertical derivation.
func (nh NH) Star(pci uint16, earfcn uint32) KeNB { return KeNB(nh).Star(pci, earfcn) }

// NASEnc derives KNASenc for the algorithm EEAn (TS 33.401 A.7).
func (k KASME) NASEnc(n uint8) NASKey { return k.nasKey(1, n) }

// NASInt derives KNASint for the algorithm EIAn (TS 33.401 A.7).
func (k KASME) NASInt(n uint8) NASKey { return k.nasKey(2, n) }

func (k KASME) nasKey(distinguisher, algorithm uint8) NASKey {
	out := KDF(k[:], 0x15, []byte{distinguisher}, []byte{algorithm})
	return NASKey(out[16:])
}

// HashMME digests a whole plain Attach or Tracking Area Update Request, for
// Security Mode Command to confirm (TS 33.401 I.2).
func HashMME(request []byte) [8]byte {
	var zeroKey [32]byte
	out := hmac256.Sum(zeroKey[:], request)
	return [8]byte(out[24:])
}

// DeriveCKIKPrime binds CK and IK to an access network, such as "WLAN", for
// EAP-AKA' (TS 33.402 A.2).
func DeriveCKIKPrime(ck CK, ik IK, network string, autn AUTN) (CK, IK) {
	out := kdfCKIK(ck, ik, 0x20, []byte(network), autn[:6])
	return CK(out[:16]), IK(out[16:])
}

// DeriveKAUSF binds a 5G authentication to a serving network name (TS 33.501 A.2).
func DeriveKAUSF(ck CK, ik IK, network string, autn AUTN) KAUSF {
	return kdfCKIK(ck, ik, 0x6a, []byte(network), autn[:6])
}

// DeriveRESStar derives RES* from RES, or XRES* from XRES (TS 33.501 A.4).
func DeriveRESStar(ck CK, ik IK, network string, rand RAND, res RES) RES {
	out := kdfCKIK(ck, ik, 0x6b, []byte(network), rand[:], res.Bytes())
	return resOf(out[16:])
}

// HashRESStar derives HRES* from RES*, or HXRES* from XRES* (TS 33.501 A.5).
func HashRESStar(rand RAND, resStar RES) [16]byte {
	out := sha256.Sum256(append(append(make([]byte, 0, 32), rand[:]...), resStar.Bytes()...))
	return [16]byte(out[16:])
}

// KSEAF derives the anchor key of a serving network (TS 33.501 A.6).
func (k KAUSF) KSEAF(network string) KSEAF { return KDF(k[:], 0x6c, []byte(network)) }
