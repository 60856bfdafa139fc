// Package seghas hands a group of devices over together. A leader gathers the
// members' offers, the source eNB checks them as one, and the ordinary handover
// messages of all members travel in bundles. Each member and the target mix an
// X25519 secret into the standard key, so that the source does not learn it.
//
//	Member        Leader        Source                 Target
//	   <- BEACON ---
//	   -- HO-OFFER ->  -- HO-OFFER ->
//	                   <- SPLIT, TAGS ->  (only if the aggregate fails)
//	                                 -- requests, X_i ->
//	                                 <- acknowledgements, Y --
//	   <- HO-COMMAND -- <- HO-COMMAND -
//	   -- RRC Reconfiguration Complete, under the new key -->
//
// Nothing here does I/O or reads a clock, and no type is safe for concurrent
// use. A nil source of randomness means crypto/rand. docs/handover.md has the
// wire format.
package seghas

import (
	"fmt"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/internal/wire"
)

// ID is the scheme's number in an envelope.
const ID group.SchemeID = 5

// The default times of the scheme.
const (
	// OfferLife is how long a member keeps the private key of its offer.
	OfferLife = time.Second
	// BundleTimeout is how long a source waits for the answer to a bundle.
	BundleTimeout = 500 * time.Millisecond
	// MoveTimeout is how long a source waits for a commanded member to leave.
	MoveTimeout = time.Second
	// GatherTime is how long an MME waits on S10 for the rest of a round.
	GatherTime = 50 * time.Millisecond
)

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
