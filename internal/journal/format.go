package journal

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"slices"

	"github.com/covey-epc/covey/internal/host"
)

// A file is a header and then commits. Numbers are big-endian.
//
//	header: magic, layout (2), the owner's version (2), length of kind (1), kind
//	commit: length of entries (4), CRC-32C of that length (4) and of the entries (4), entries
//	entry:  operation (1), key (8), length of value (4), value
//
// Since layout 2, each commit begins with an entry whose key is its serial number.
const (
	magic        = "coveyjnl"
	layout       = 2
	kindAt       = len(magic) + 4
	commitHeader = 12
	entryHeader  = 13
	maxCommit    = 1 << 30
	chunkSize    = 1 << 20
)

const (
	opPut = iota + 1
	opDelete
	opMeta
	opSerial
)

var (
	be         = binary.BigEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func checksum(b []byte) uint32 { return crc32.Checksum(b, castagnoli) }

func newHeader(kind string, version uint16) []byte {
	b := be.AppendUint16(be.AppendUint16([]byte(magic), layout), version)
	return append(append(b, byte(len(kind))), kind...)
}

// checkHeader refuses a file of another kind than want, or of a later layout or version.
func checkHeader(file host.File, want []byte) error {
	got := make([]byte, len(want))
	if _, err := file.ReadAt(got, 0); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if !bytes.HasPrefix(got, []byte(magic)) || !bytes.Equal(got[kindAt:], want[kindAt:]) {
		return fmt.Errorf("%w (%s)", ErrForeign, want[kindAt+1:])
	}
	for _, at := range [...]int{kindAt - 4, kindAt - 2} {
		if n := be.Uint16(got[at:]); n == 0 || n > be.Uint16(want[at:]) {
			version := func(h []byte) string { return fmt.Sprintf("%d.%d", be.Uint16(h[kindAt-4:]), be.Uint16(h[kindAt-2:])) }
			return fmt.Errorf("%w: it is %s, and this program reads up to %s", ErrVersion, version(got), version(want))
		}
	}
	return nil
}

func appendEntry(b []byte, op byte, key uint64, value []byte) []byte {
	return append(be.AppendUint32(be.AppendUint64(append(b, op), key), uint32(len(value))), value...)
}

func appendCommit(b []byte, serial uint64, batches ...*Batch) []byte {
	start := len(b)
	b = appendEntry(append(b, make([]byte, commitHeader)...), opSerial, serial, nil)
	for _, batch := range batches {
		b = append(b, batch.buf...)
	}
	head, entries := b[start:], b[start+commitHeader:]
	be.PutUint32(head, uint32(len(entries)))
	be.PutUint32(head[4:], checksum(head[:4]))
	be.PutUint32(head[8:], checksum(entries))
	return b
}

// commitLength reads a commit's header, of which room bytes are in the file.
func commitLength(head []byte, room int64) (int, bool) {
	n := int64(be.Uint32(head))
	return int(n), n > 0 && n <= min(room-commitHeader, maxCommit) && be.Uint32(head[4:]) == checksum(head[:4])
}

type entry struct {
	at    int64
	op    byte
	key   uint64
	value []byte
}

// scan visits the entries of the whole commits below limit, and returns their end.
func (j *Journal) scan(file host.File, limit int64, visit func(entry) error) (int64, error) {
	at := int64(len(j.header))
	r := bufio.NewReaderSize(io.NewSectionReader(file, at, max(limit-at, 0)), 1<<16)
	var head [commitHeader]byte
	var body []byte
	for limit-at >= commitHeader {
		if j.closing.Load() {
			return at, fs.ErrClosed
		}
		if _, err := io.ReadFull(r, head[:]); err != nil {
			return at, err
		}
		n, ok := commitLength(head[:], limit-at)
		if !ok {
			break
		}
		body = slices.Grow(body[:0], n)[:n]
		if _, err := io.ReadFull(r, body); err != nil {
			return at, err
		}
		if checksum(body) != be.Uint32(head[8:]) {
			break
		}
		if err := visitEntries(body, at+commitHeader, visit); err != nil {
			return at, err
		}
		at += commitHeader + int64(n)
	}
	return at, nil
}

func visitEntries(b []byte, at int64, visit func(entry) error) error {
	for len(b) > 0 {
		if len(b) < entryHeader || int64(be.Uint32(b[9:])) > int64(len(b)-entryHeader) {
			return fmt.Errorf("%w at byte %d", ErrDamaged, at)
		}
		size := entryHeader + int(be.Uint32(b[9:]))
		if err := visit(entry{at, b[0], be.Uint64(b[1:]), b[entryHeader:size:size]}); err != nil {
			return err
		}
		b, at = b[size:], at+int64(size)
	}
	return nil
}

// checkTail tells a torn last commit from damage. Each commit is synced before
// the next is begun, so none can follow one that a crash tore.
func checkTail(file host.File, at, limit int64) error {
	r := bufio.NewReader(io.NewSectionReader(file, at, max(limit-at, 0)))
	next := at + 1
	if head, err := r.Peek(commitHeader); err == nil {
		if n, ok := commitLength(head, maxCommit); ok {
			next = at + commitHeader + int64(n) // values may look like commits
		}
	}
	for r.Reset(io.NewSectionReader(file, next, max(limit-next, 0))); limit-next > commitHeader; next++ {
		head, err := r.Peek(commitHeader)
		if err != nil {
			return err
		}
		if _, ok := commitLength(head, limit-next); ok {
			return fmt.Errorf("%w at byte %d; move it away to start afresh", ErrDamaged, at)
		}
		_, _ = r.Discard(1) // which Peek has buffered
	}
	return nil
}

// A survey says where the live values of a file are.
type survey struct {
	live      map[uint64]place
	liveBytes int64
	meta      []byte
	serial    uint64
	end       int64
	// outdated is set for an earlier layout or version, and oldValues for the latter.
	outdated, oldValues bool
}

type place struct{ at, size int64 }

func (j *Journal) survey(file host.File, limit int64) (s survey, err error) {
	header := make([]byte, kindAt)
	if _, err := file.ReadAt(header, 0); err != nil {
		return s, err
	}
	s.outdated, s.oldValues = !bytes.HasPrefix(j.header, header), be.Uint16(header[kindAt-2:]) < j.format.Version
	s.live = map[uint64]place{}
	s.end, err = j.scan(file, limit, func(e entry) error {
		switch e.op {
		case opPut:
			s.live[e.key] = place{e.at, int64(entryHeader + len(e.value))}
		case opDelete:
			delete(s.live, e.key)
		case opMeta:
			s.meta = append([]byte(nil), e.value...)
		case opSerial:
			s.serial = e.key
		default:
			return fmt.Errorf("%w at byte %d", ErrDamaged, e.at)
		}
		return nil
	})
	if err != nil {
		return s, err
	}
	for _, p := range s.live {
		s.liveBytes += p.size
	}
	return s, checkTail(file, s.end, limit)
}

func (j *Journal) replay(file host.File, s survey, load visitor) error {
	if s.oldValues {
		load = j.format.upgrading(load)
	}
	end, err := j.scan(file, s.end, func(e entry) error {
		if s.live[e.key].at != e.at {
			return nil
		}
		return load(e.key, e.value)
	})
	if err == nil && end != s.end {
		return fmt.Errorf("%w at byte %d", ErrDamaged, end)
	}
	return err
}
