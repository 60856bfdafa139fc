package home

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
	"io"
	"slices"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/fifo"
)

const (
	// challengeLifetime is how long an enrolment challenge can be answered.
	challengeLifetime = time.Minute
	challengesKept    = 4
)

// challenger makes the RANDs of enrolments. A proof may reach another HSS than
// the one that remembers its challenge. So such a RAND is one AES block, under a
// key of the database, that says when it was made, by which HSS and for whom.
type challenger struct {
	block cipher.Block
	self  [4]byte
}

func newChallenger(seed group.SigningKey, random io.Reader) (c challenger, err error) {
	key, err := hkdf.Key(sha256.New, seed[:], nil, "covey enrolment challenge", 32)
	if err == nil {
		c.block, err = aes.NewCipher(key)
	}
	group.Draw(random, c.self[:])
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

// pendingChallenges remembers each subscriber's last four enrolment challenges
// for a minute, so it holds at most one record a subscriber.
type pendingChallenges struct {
	byIMSI fifo.Table[eps.IMSI, []challenge]
}

type challenge struct {
	rand    aka.RAND
	kd      group.RootKey
	expires time.Time
}

func (p *pendingChallenges) remember(now time.Time, imsi eps.IMSI, q aka.Quintet) {
	for _, expired := range p.byIMSI.Expired(now) {
		clear(expired)
	}
	kept, _ := p.byIMSI.Get(imsi)
	if len(kept) == challengesKept {
		kept = slices.Delete(kept, 0, 1)
	}
	c := challenge{q.RAND, group.DeriveRoot(q.CK, q.IK, imsi, q.RAND), now.Add(challengeLifetime)}
	p.byIMSI.Put(imsi, append(kept, c), c.expires)
}

// choose finds the challenge that a proof answers, and drops the subscriber's
// others. It keeps that one until forget, in case the store fails.
func (p *pendingChallenges) choose(now time.Time, proof group.EnrolProof) error {
	kept, _ := p.byIMSI.Get(proof.IMSI)
	for _, c := range kept {
		if c.rand == proof.RAND && now.Before(c.expires) && proof.Proves(c.kd) {
			p.byIMSI.Put(proof.IMSI, []challenge{c}, c.expires)
			return nil
		}
	}
	return ErrProof
}

// forget erases the challenge of a proof whose key is now durable.
func (p *pendingChallenges) forget(proof group.EnrolProof) {
	kept, _ := p.byIMSI.Get(proof.IMSI)
	for i := range kept {
		if kept[i].rand == proof.RAND {
			kept[i] = challenge{}
		}
	}
}
