package device_test

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"slices"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
)

// This file has the formulas of the wire format and of TS 33.401 B, apart from the code that the session uses for them.

func be16(n int) []byte     { return binary.BigEndian.AppendUint16(nil, uint16(n)) }
func be32(n uint32) []byte  { return binary.BigEndian.AppendUint32(nil, n) }
func sized(b []byte) []byte { return append(be16(len(b)), b...) }

func prf(key []byte, label string, parts ...[]byte) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write(sized([]byte("covey1 " + label)))
	for _, part := range parts {
		mac.Write(sized(part))
	}
	return mac.Sum(nil)
}

func ctr(key, counter, b []byte) []byte {
	out := make([]byte, len(b))
	cipher.NewCTR(check.Must(aes.NewCipher(key)), counter).XORKeyStream(out, b)
	return out
}

// cmac is RFC 4493.
func cmac(key, message []byte) []byte {
	block := check.Must(aes.NewCipher(key))
	double := func(b []byte) []byte {
		high, low := binary.BigEndian.Uint64(b), binary.BigEndian.Uint64(b[8:])
		return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, high<<1|low>>63), low<<1^0x87*(high>>63))
	}
	subkey := make([]byte, 16)
	block.Encrypt(subkey, subkey)
	subkey, message = double(subkey), slices.Clone(message)
	if len(message)%16 != 0 {
		subkey, message = double(subkey), slices.Concat(message, []byte{0x80}, make([]byte, 15-len(message)%16))
	}
	last := message[len(message)-16:]
	subtle.XORBytes(last, last, subkey)
	cipher.NewCBCEncrypter(block, make([]byte, 16)).CryptBlocks(message, message)
	return last
}

func envelope(version byte, scheme group.SchemeID, t group.Type, rid group.RID, content ...[]byte) []byte {
	body := slices.Concat(content...)
	return slices.Concat([]byte{version, byte(scheme), byte(t), 0, 0, 0, 0, 0, 0, 0, 0, 1}, rid[:], be32(uint32(len(body))), body)
}

// keys is a KASME, used with EEA2 and EIA2.
type keys aka.KASME

func (k keys) start(count uint32, d nas.Direction) []byte {
	const bearer = 1
	return append(be32(count), bearer<<3|byte(d)<<2, 0, 0, 0)
}

func (k keys) cipher(b []byte, count uint32, d nas.Direction) []byte {
	key := aka.KASME(k).NASEnc(2)
	return ctr(key[:], append(k.start(count, d), make([]byte, 8)...), b)
}

func (k keys) item(plain []byte, count uint32, d nas.Direction) []byte {
	key, signed := aka.KASME(k).NASInt(2), append([]byte{byte(count)}, k.cipher(plain, count, d)...)
	pdu := slices.Concat([]byte{0x27}, cmac(key[:], append(k.start(count, d), signed...))[:4], signed)
	return append(pdu, prf(k[:], [...]string{"up", "down"}[d], pdu)[:8]...)
}

// openUplink tries the one COUNT in the 256 from lowest that fits the item.
func (k keys) openUplink(item []byte, lowest uint32) (plain []byte, count uint32, ok bool) {
	count = lowest + uint32(item[5]-byte(lowest))
	plain = k.cipher(item[6:len(item)-8], count, nas.Uplink)
	return plain, count, bytes.Equal(item, k.item(plain, count, nas.Uplink))
}

func (k keys) hasTagged(item []byte) bool {
	pdu := item[:len(item)-8]
	return bytes.Equal(item[len(pdu):], prf(k[:], "up", pdu)[:8])
}
