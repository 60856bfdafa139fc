package seghas

import (
	"io"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
)

// offerTag is Tag(KeNB_i, "ho offer", rid, cell, O_i).
func offerTag(kenb aka.KeNB, r Round, o offer) group.Tag {
	return group.NewTag(kenb, "ho offer", r.RID[:], r.Target.append(nil), o.append(nil))
}

// The box of a command is Seal(F(KeNB_i, "ho command"), rid || cell || X_i || Y, cmd_i).
// Under a key from B_i, a cancelled target could forge it with the NH that it was given.

func commandKey(kenb aka.KeNB) [32]byte { return group.F(kenb, "ho command") }

func commandContext(r Round, x, y group.Share) []byte {
	b := r.Target.append(append(make([]byte, 0, 80), r.RID[:]...))
	return append(append(b, x[:]...), y[:]...)
}

// newKeNB is F(B_i, "kenb", rid, cell, X_i, Y, Z_i), where B_i is KeNB* (TS 33.401 A.5).
func newKeNB(base aka.KeNB, r Round, x, y group.Share, z group.Secret) aka.KeNB {
	return group.F(base, "kenb", r.RID[:], r.Target.append(nil), x[:], y[:], z[:])
}

// Counter numbers a device's offers, at the device and at its eNB. It starts
// again with each KeNB. The zero value is ready.
type Counter struct {
	under group.Tag // names the key without keeping it
	last  uint16
}

// follow starts the count again if kenb is not the key of the last offer.
func (c *Counter) follow(kenb aka.KeNB) {
	if name := group.NewTag(kenb, "ho counter"); !name.Equal(c.under) {
		*c = Counter{under: name}
	}
}

// Target is the target eNB's key pair for one bundle of requests. Drop it once
// they are answered.
type Target struct {
	round Round
	key   group.Ephemeral
	y     group.Share
}

// NewTarget draws the key pair. The caller has checked that round names its cell.
func NewTarget(random io.Reader, round Round) *Target {
	key := group.NewEphemeral(random)
	return &Target{round, key, key.Share()}
}

// Y returns the public key, for the bundle of acknowledgements.
func (t *Target) Y() group.Share { return t.y }

// KeNB returns a member's new key, given the KeNB* that a standard handover
// would use. It refuses an X of low order.
func (t *Target) KeNB(base aka.KeNB, x group.Share) (aka.KeNB, error) {
	z, err := t.key.Agree(x)
	if err != nil {
		return aka.KeNB{}, err
	}
	defer clear(z[:])
	return newKeNB(base, t.round, x, t.y, z), nil
}
