package seghas

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/internal/wire"
)

// ID is the scheme's number in an envelope.
const ID = group.Handover

// Name is its name in reports.
const Name = "seghas"

// Times are the timers of a round. Zero fields have their defaults.
type Times struct {
	// Gather is how long a leader waits for offers: 200 ms.
	Gather time.Duration
	// Resend is how long it waits for the source before it asks again: 250 ms.
	Resend time.Duration
	// Offer is how long a member keeps the private key of its offer: 1 s.
	Offer time.Duration
	// Bundle is how long a source waits for the answer to a bundle: 500 ms.
	Bundle time.Duration
	// Move is how long it waits for a member that it has commanded to leave: 1 s.
	Move time.Duration
}

// WithDefaults fills in the fields that are zero.
func (t Times) WithDefaults() Times {
	return Times{
		Gather: cmp.Or(t.Gather, 200*time.Millisecond), Resend: cmp.Or(t.Resend, 250*time.Millisecond),
		Offer: cmp.Or(t.Offer, time.Second), Bundle: cmp.Or(t.Bundle, 500*time.Millisecond), Move: cmp.Or(t.Move, time.Second),
	}
}

// GatherTime is how long an MME waits on S10 for the rest of a round.
const GatherTime = 50 * time.Millisecond

// Why a well-formed message is ignored. One that does not verify gives group.ErrForged.
var (
	ErrUnexpected = errors.New("seghas: the message belongs to no open round or step")
	ErrExhausted  = errors.New("seghas: no more offers can be made under this key")
)

// CRNTI is a device's name in its cell.
type CRNTI uint16

// Cell is a cell as a device knows it, and as key derivation binds it.
type Cell struct {
	PCI    uint16
	EARFCN uint32 // of the downlink
}

func (c Cell) String() string { return fmt.Sprintf("PCI %d on EARFCN %d", c.PCI, c.EARFCN) }

func (c Cell) append(b []byte) []byte { return wire.U32(wire.U16(b, c.PCI), c.EARFCN) }

func readCell(r *wire.Reader) Cell { return Cell{r.U16(), r.U32()} }

// Round is one attempt to move a group to a cell.
type Round struct {
	RID    group.RID
	Target Cell
}
