package group

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"

	"github.com/covey-epc/covey/group/internal/wire"
)

// EntrySize is the length of an Entry on the wire.
const EntrySize = 26

// Entry is E, a member's name for one attempt. Only a holder of its pseudonym
// key can tell whose it is. It can be replayed, so it authenticates nobody.
type Entry struct {
	Page Page
	Nd   Nonce
	PID  [8]byte
}

// NewEntry forms the entry of the member in slot.
func NewEntry(kp PseudonymKey, slot Slot, nd Nonce) Entry {
	var block [aes.BlockSize]byte
	newAES(kp).Encrypt(block[:], nd[:])
	return Entry{slot.Page(), nd, [8]byte(block[:])}
}

// Append appends page || Nd || pid.
func (e Entry) Append(b []byte) []byte {
	return append(append(wire.U16(b, e.Page), e.Nd[:]...), e.PID[:]...)
}

// ParseEntry is the inverse of Entry.Append.
func ParseEntry(b []byte) (Entry, error) {
	r := wire.NewReader(b)
	e := readEntry(r)
	return e, r.End("entry")
}

func readEntry(r *wire.Reader) (e Entry) {
	e.Page = Page(r.U16())
	r.Fill(e.Nd[:])
	r.Fill(e.PID[:])
	return e
}

func appendEntries(b []byte, entries []Entry) []byte {
	for _, e := range entries {
		b = e.Append(b)
	}
	return b
}

func readEntries(r *wire.Reader, k int) []Entry {
	r.Require(k >= 1 && k <= MaxEntries && k*EntrySize <= r.Len(), "bad number of entries")
	if r.Len() == 0 {
		return nil
	}
	entries := make([]Entry, k)
	for i := range entries {
		entries[i] = readEntry(r)
	}
	return entries
}

func distinct(entries []Entry) bool {
	seen := make(map[Entry]struct{}, len(entries))
	for _, e := range entries {
		seen[e] = struct{}{}
	}
	return len(seen) == len(entries)
}

// Resolver finds whose an entry is among the members of one page, by trying
// their keys. It keeps the keys expanded, at some 500 bytes each, and tries
// first the members it has not met yet: in a storm each comes once, so that
// halves the work. The zero value is empty. It is not safe for concurrent use.
type Resolver struct {
	keys    []pageKey
	unmet   int                 // keys[:unmet] are tried first
	in, out [aes.BlockSize]byte // here because what a cipher.Block sees must be on the heap
}

type pageKey struct {
	aes   cipher.Block
	index int
}

// Add adds a member's key under an index of the caller's choice.
func (r *Resolver) Add(index int, kp PseudonymKey) {
	r.keys = append(r.keys, pageKey{newAES(kp), index})
	r.unmet = len(r.keys)
}

// Resolve returns the index of the key that made e.
func (r *Resolver) Resolve(e Entry) (index int, ok bool) {
	r.in = e.Nd
	pid := binary.NativeEndian.Uint64(e.PID[:])
	for i, key := range r.keys {
		key.aes.Encrypt(r.out[:], r.in[:])
		if binary.NativeEndian.Uint64(r.out[:]) == pid {
			r.met(i)
			return key.index, true
		}
	}
	return 0, false
}

func (r *Resolver) met(i int) {
	if i >= r.unmet { // a member has come again: the next wave has begun
		r.unmet = len(r.keys)
	}
	r.unmet--
	key := r.keys[i]
	copy(r.keys[i:r.unmet], r.keys[i+1:]) // keeps the order, in which members often come
	r.keys[r.unmet] = key
}
