package aka

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"sync"
)

// OPc binds OP to a subscriber's key (TS 35.206 4.1).
func (op OP) OPc(k K) OPc {
	var out [16]byte
	newAES(k).Encrypt(out[:], op[:])
	return split(out).xor(split(op)).bytes()
}

func newAES(k K) cipher.Block {
	block, err := aes.NewCipher(k[:])
	if err != nil {
		panic(err) // only a key of another size fails
	}
	return block
}

// functions holds f1 to f5* of TS 33.102 6.3.2 for one key and one RAND.
type functions struct {
	aes  cipher.Block // nil for XOR
	opc  word
	temp word     // TEMP in Milenage, XDOUT in XOR
	buf  [16]byte // what a cipher.Block sees must be on the heap, hence the pool
}

var functionsPool = sync.Pool{New: func() any { return new(functions) }}

func (c Credentials) functions(rand RAND) *functions {
	f := functionsPool.Get().(*functions)
	if c.Algorithm == XOR {
		f.temp = split(c.K).xor(split(rand))
		return f
	}
	f.aes, f.opc = newAES(c.K), split(c.OPc)
	f.temp = f.encrypt(split(rand).xor(f.opc))
	return f
}

func (f *functions) release() {
	*f = functions{}
	functionsPool.Put(f)
}

func (f *functions) encrypt(w word) word {
	f.buf = w.bytes()
	f.aes.Encrypt(f.buf[:], f.buf[:])
	return split(f.buf)
}

// out is Milenage's OUT2 to OUT5, with rotation r and constant c.
func (f *functions) out(r uint, c uint64) word {
	return f.encrypt(f.temp.xor(f.opc).rotate(r).xor(word{0, c})).xor(f.opc)
}

// f1 returns the results of f1 and f1*.
func (f *functions) f1(sqn SQN, amf AMF) (macA, macS uint64) {
	in := pack(sqn, amf)
	if f.aes == nil {
		return f.temp.hi ^ in, f.temp.hi ^ in
	}
	out := f.encrypt(f.temp.xor(word{in, in}.xor(f.opc).rotate(64))).xor(f.opc)
	return out.hi, out.lo
}

// f2f5 returns RES and AK. XOR leaves the length of RES open; srsRAN uses 8 octets.
func (f *functions) f2f5() (RES, SQN) {
	if f.aes == nil {
		out := f.temp.bytes()
		return resOf(out[:8]), leadingSQN(out[3:])
	}
	out := f.out(0, 1).bytes()
	return resOf(out[8:]), leadingSQN(out[:])
}

func (f *functions) f3f4() (CK, IK) {
	if f.aes == nil {
		return f.temp.rotate(8).bytes(), f.temp.rotate(16).bytes()
	}
	return f.out(32, 2).bytes(), f.out(64, 4).bytes()
}

// f5star returns the AK of a resynchronisation.
func (f *functions) f5star() SQN {
	if f.aes == nil {
		_, ak := f.f2f5()
		return ak
	}
	return SQN(f.out(96, 8).hi >> 16)
}

// word is 128 bits.
type word struct{ hi, lo uint64 }

func split(b [16]byte) word {
	return word{binary.BigEndian.Uint64(b[:]), binary.BigEndian.Uint64(b[8:])}
}

func join(hi, lo uint64) (b [16]byte) {
	binary.BigEndian.PutUint64(b[:], hi)
	binary.BigEndian.PutUint64(b[8:], lo)
	return b
}

func (w word) bytes() [16]byte { return join(w.hi, w.lo) }

func (w word) xor(v word) word { return word{w.hi ^ v.hi, w.lo ^ v.lo} }

// rotate turns w towards its most significant bit.
func (w word) rotate(n uint) word {
	if n >= 64 {
		w, n = word{w.lo, w.hi}, n-64
	}
	return word{w.hi<<n | w.lo>>(64-n), w.lo<<n | w.hi>>(64-n)}
}
