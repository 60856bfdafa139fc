package seghas

import (
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/internal/wire"
	"github.com/covey-epc/covey/internal/batch"
)

// Bundle is ordinary S1AP or X2AP PDUs of the members of one round. Each is
// processed as if it had come alone.
type Bundle struct {
	Round
	// Y is the target's key, in a bundle that answers requests. Otherwise it is zero.
	Y     group.Share
	Items []Item
}

// Item is one member's part of a Bundle.
type Item struct {
	PDU []byte
	// X is the member's key, in a request. Otherwise it is zero.
	X group.Share
}

// Type implements group.Body.
func (*Bundle) Type() group.Type { return group.TypeBundle }

// Append implements group.Body.
func (m *Bundle) Append(b []byte) []byte {
	b = wire.U16(appendShare(m.Target.append(b), m.Y), len(m.Items))
	for _, item := range m.Items {
		b = appendShare(wire.L(b, item.PDU), item.X)
	}
	return b
}

func parseBundle(block group.Block) (Bundle, error) {
	r := wire.NewReader(block.Content)
	m := Bundle{Round: Round{block.RID, readCell(r)}, Y: readShare(r)}
	for range readCount(r) {
		m.Items = append(m.Items, Item{r.L(), readShare(r)})
	}
	return m, r.End("BUNDLE")
}

// readCount reads the number of members in a block, which is zero after a fault.
func readCount(r *wire.Reader) int {
	n := int(r.U16())
	if n < 1 || n > group.MaxEntries {
		r.Require(false, "bad number of members")
		return 0
	}
	return n
}

// appendShare writes L(key), which is empty for none.
func appendShare(b []byte, s group.Share) []byte {
	if s == (group.Share{}) {
		return wire.U16(b, 0)
	}
	return wire.L(b, s[:])
}

func readShare(r *wire.Reader) (s group.Share) {
	b := r.L()
	copy(s[:], b)
	r.Require(len(b) == 0 || len(b) == len(s) && s != group.Share{}, "bad public key")
	return s
}

// Carries reports whether an envelope, or a fragment of one, is this scheme's.
func Carries(envelope []byte) bool { return len(envelope) > 1 && group.SchemeID(envelope[1]) == ID }

// Link packs and unpacks the bundles of one S1 or X2 association. What is added
// leaves in order: at the next Flush if none has sent anything for 10 ms, and
// otherwise when those end or a batch is full. The zero value is ready.
type Link struct {
	waiting      []Bundle
	items, bytes int
	lastBytes    int       // of the last bundle that waits
	quiet        time.Time // the end of the window that the last Flush began
	lastID       uint32
	pieces       group.Reassembler
}

const itemOverhead = 2 + 2 + len(group.Share{})

// Add queues a PDU, which it keeps. It reports false for one too large for a
// bundle, which must go alone.
func (l *Link) Add(round Round, y group.Share, item Item) bool {
	size := itemOverhead + len(item.PDU)
	if size > batch.MaxBytes {
		return false
	}
	n := len(l.waiting)
	if n == 0 || l.waiting[n-1].Round != round || l.waiting[n-1].Y != y ||
		len(l.waiting[n-1].Items) == group.MaxEntries || l.lastBytes+size > batch.MaxBytes {
		l.waiting, l.lastBytes = append(l.waiting, Bundle{Round: round, Y: y}), 0
	}
	last := &l.waiting[len(l.waiting)-1]
	last.Items = append(last.Items, item)
	l.items, l.bytes, l.lastBytes = l.items+1, l.bytes+size, l.lastBytes+size
	return true
}

// Due returns when to call Flush, and whether anything waits for that.
func (l *Link) Due() (at time.Time, waiting bool) { return l.quiet, l.items > 0 }

// Flush returns the envelopes whose time has come. Each is the one private IE
// of a PrivateMessage.
func (l *Link) Flush(now time.Time) (envelopes [][]byte) {
	if l.items == 0 || now.Before(l.quiet) && l.items < batch.MaxItems && l.bytes < batch.MaxBytes {
		return nil
	}
	var messages []group.Message
	for i := range l.waiting {
		messages = group.Pack(messages, group.NewMessage(ID, l.waiting[i].RID, &l.waiting[i]))
	}
	for _, m := range messages {
		l.lastID++
		envelopes = append(envelopes, m.Fragments(l.lastID, group.FragmentS1AP)...)
	}
	l.waiting, l.items, l.bytes, l.quiet = nil, 0, 0, now.Add(batch.Window)
	return envelopes
}

// Receive takes an envelope, and returns the bundles that it completes. They
// may alias it.
func (l *Link) Receive(now time.Time, envelope []byte) ([]Bundle, error) {
	m, complete, err := l.pieces.Add(now, envelope)
	if !complete {
		return nil, err
	}
	if m.Scheme != ID || m.Type != group.TypeBundle {
		return nil, unexpected(m)
	}
	bundles := make([]Bundle, len(m.Blocks))
	for i, block := range m.Blocks {
		bundles[i], err = parseBundle(block)
		if err != nil {
			return nil, err
		}
	}
	return bundles, nil
}

// Relocation is what a member's Forward Relocation Request carries in a Private
// Extension. The response carries Y alone.
type Relocation struct {
	Round
	// Count is the number of members that the other MME should expect.
	Count int
	X     group.Share
}

// Append appends the value of the extension.
func (m Relocation) Append(b []byte) []byte {
	return append(m.Target.append(wire.U16(append(b, m.RID[:]...), m.Count)), m.X[:]...)
}

// ParseRelocation reads the value of the extension.
func ParseRelocation(b []byte) (m Relocation, err error) {
	r := wire.NewReader(b)
	r.Fill(m.RID[:])
	m.Count, m.Target = readCount(r), readCell(r)
	r.Fill(m.X[:])
	return m, r.End("relocation")
}
