package hss

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/home"
	"github.com/covey-epc/covey/hss/store"
)

// challenger makes the RANDs of enrolments. A proof may reach another HSS than
// the one that remembers its challenge. So such a RAND is one AES block, under a
// key of the database, that says when it was made, by which HSS and for whom.
type challenger struct {
	block cipher.Block
	self  [4]byte
}

func newChallenger(seed []byte) (c challenger, err error) {
	key, err := hkdf.Key(sha256.New, seed, nil, "covey enrolment challenge", 32)
	if err == nil {
		c.block, err = aes.NewCipher(key)
	}
	group.Draw(rand.Reader, c.self[:])
	return c, err
}

func (c *challenger) rand(now time.Time, imsi eps.IMSI) (r aka.RAND) {
	binary.BigEndian.PutUint64(r[:], uint64(now.UnixNano()))
	binary.BigEndian.PutUint32(r[8:], uint32(imsi))
	copy(r[12:], c.self[:])
	c.block.Encrypt(r[:], r[:])
	return r
}

// open returns the zero time for a RAND that is no challenge of this subscriber.
func (c *challenger) open(r aka.RAND, imsi eps.IMSI) (made time.Time, ours bool) {
	c.block.Decrypt(r[:], r[:])
	if binary.BigEndian.Uint32(r[8:]) != uint32(imsi) {
		return time.Time{}, false
	}
	return time.Unix(0, int64(binary.BigEndian.Uint64(r[:]))), [4]byte(r[12:]) == c.self
}

// verify returns the key that a proof proves. It refuses a challenge from before
// the last enrolment, which may have been at another HSS.
func (s *Server) verify(now time.Time, proof group.EnrolProof, sub *store.Record) (group.RootKey, error) {
	current := rootKey(sub, now)
	made, ours := s.challenger.open(proof.RAND, sub.IMSI)
	q := sub.Credentials.Quintet(proof.RAND, 0, aka.SeparationBit) // CK and IK depend on neither
	kd := group.DeriveRoot(q.CK, q.IK, sub.IMSI, proof.RAND)
	switch {
	case proof.Proves(current): // its WELCOME was lost
		return current, nil
	case !proof.Proves(kd): // a remembered challenge may be that of a card since replaced
		return group.RootKey{}, home.ErrProof
	case ours && !made.Before(sub.Enrolment.At):
		s.enrolments.mu.Lock()
		defer s.enrolments.mu.Unlock()
		return s.enrolments.Verify(now, proof, current)
	case !ours && made.Unix() > sub.Enrolment.At.Unix() && now.Sub(made).Abs() < home.ChallengeLifetime:
		return kd, nil
	}
	return group.RootKey{}, home.ErrProof
}
