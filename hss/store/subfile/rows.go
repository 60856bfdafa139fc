package subfile

import (
	"errors"
	"io"
	"strings"
)

// rows is a table whose layout is not known yet: a text file or a worksheet.
type rows interface {
	// next moves to the next row, and returns its line and the text that it
	// starts with. After the last, it returns io.EOF.
	next() (line int, start string, err error)
	// cells splits the row. It may be called again, to try another way; the
	// last call decides where the row ends. The result is valid until then.
	cells(separator byte, quoting bool) ([]string, error)
	// cut reports whether the file ends within the row, without a line end.
	cut() bool
}

// textRows makes rows of lines. A row has several if a cell holds line breaks.
type textRows struct {
	lines *lines
	held  []heldLine // the lines read so far, from the row's first
	used  int        // how many of them the row has
	size  int        // their bytes
	line  int
	row   []string
	// searched is the bytes that were gone through for closing quotes, beyond a share of those that were read.
	searched int64
}

// A quote that is left open in a title or a comment is searched for its end, in
// vain, up to MaxRowBytes ahead. These keep that from happening on every line.
const (
	searchShare = 8
	maxSearched = 16 << 20
)

type heldLine struct{ text, ending string }

func newTextRows(r io.Reader) *textRows { return &textRows{lines: newLines(r), line: 1} }

func (t *textRows) next() (int, string, error) {
	if t.searched > maxSearched {
		return 0, "", refuse(t.line, "the file is %w of quotes that are left open: close or remove them", ErrTooLarge)
	}
	t.line += t.used
	if t.used == len(t.held) {
		t.held = t.held[:0]
	} else {
		t.held = t.held[t.used:]
	}
	t.used, t.size = 0, 0
	if err := t.take(); err != nil {
		return 0, "", err
	}
	// Files that were joined have a byte order mark at each joint.
	t.held[0].text = strings.TrimPrefix(t.held[0].text, bom)
	return t.line, t.held[0].text, nil
}

// take adds a line to the row.
func (t *textRows) take() error {
	if t.used == len(t.held) {
		if err := t.lines.next(); err != nil {
			return err
		}
		t.held = append(t.held, heldLine{t.lines.text, t.lines.ending})
		t.searched -= searchShare * int64(len(t.lines.text)+1)
	}
	t.used, t.size = t.used+1, t.size+len(t.held[t.used].text)+1
	return nil
}

func (t *textRows) continueCell() (string, error) {
	if t.size > MaxRowBytes {
		return "", tooLarge(t.line, "the row, in which a quote may be left open,", MaxRowBytes)
	}
	if err := t.take(); errors.Is(err, io.EOF) {
		return "", errOpenQuote
	} else if err != nil {
		return "", err
	}
	more := t.held[t.used-2].ending + t.held[t.used-1].text
	t.searched += int64(len(more))
	return more, nil
}

func (t *textRows) cells(separator byte, quoting bool) (_ []string, err error) {
	t.used, t.size = 1, len(t.held[0].text)
	var more func() (string, error)
	if quoting {
		more = t.continueCell
	}
	t.row, err = splitCells(t.row[:0], t.held[0].text, separator, more)
	return t.row, err
}

func (t *textRows) cut() bool { return t.held[t.used-1].ending == "" }
