package journal

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
)

const (
	markSuffix = "-mark"
	markMagic  = "coveymrk"
	markHeader = markMagic + "\x00\x01"
)

// A mark is a small file beside a journal that holds the serial number of the
// last commit. It shows that the journal has been cut, or replaced by an older
// copy. It is written after the commit is synced, so it may lag but never leads.
//
//	magic, version (2), serial (8), CRC-32C of all before (4)
type mark struct {
	file *os.File // nil in the fault simulation
	buf  []byte
}

// open returns the serial number in the file, or zero if it has none.
func (m *mark) open(path string) (serial uint64, err error) {
	m.file, err = os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return 0, err
	}
	got := make([]byte, len(m.encode(0)))
	if _, err := m.file.ReadAt(got, 0); err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	serial = be.Uint64(got[len(markHeader):])
	switch {
	case bytes.Equal(got, m.encode(serial)):
		return serial, nil
	case bytes.HasPrefix(got, []byte(markMagic)) && !bytes.HasPrefix(got, []byte(markHeader)):
		return 0, fmt.Errorf("%s %w", path, ErrVersion)
	}
	return 0, nil
}

func (m *mark) encode(serial uint64) []byte {
	m.buf = be.AppendUint64(append(m.buf[:0], markHeader...), serial)
	m.buf = be.AppendUint32(m.buf, checksum(m.buf))
	return m.buf
}

// set fails no commit: a mark that lags only shows less.
func (m *mark) set(serial uint64) {
	if m.file != nil {
		_, _ = m.file.WriteAt(m.encode(serial), 0)
	}
}

func (m *mark) close() error {
	if m.file == nil {
		return nil
	}
	return errors.Join(m.file.Sync(), m.file.Close())
}
