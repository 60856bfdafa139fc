package subfile

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/covey-epc/covey/internal/xlsx"
)

// The limits on what Read takes. Past one, it refuses with ErrTooLarge.
const (
	MaxFileBytes     = 4 << 30
	MaxSubscribers   = 5_000_000
	MaxRowBytes      = 64 << 10  // a line of a table, or a row whose cells hold line breaks
	MaxDocumentBytes = 1 << 20   // one subscriber in JSON
	MaxWorkbookBytes = 128 << 20 // an .xlsx file; package xlsx limits what is in it
)

var (
	// ErrTooLarge is the cause of a refusal that states a limit.
	ErrTooLarge = xlsx.ErrTooLarge
	// ErrNoOP is the cause of a refusal that Options.OP or Options.OPc would cure.
	ErrNoOP = errors.New("there is no OP or OPc: add a column, or give the operator's OP with the import")
)

// Error is the refusal of a file. It never holds a key, nor the text of a cell,
// which might be a key in the wrong column.
type Error struct {
	File string
	// Sheet names the worksheet, in a workbook.
	Sheet string
	// Line counts from 1 and includes titles, comments and empty lines. In a
	// workbook it is the row. It is 0 if the cause is the file as a whole.
	Line int
	// Err is the cause.
	Err error
}

func (e *Error) Error() string {
	place := e.File
	if e.Sheet != "" {
		place += fmt.Sprintf(": sheet %q", e.Sheet)
	}
	if e.Line != 0 {
		place += fmt.Sprintf(": line %d", e.Line)
	}
	return fmt.Sprintf("%s: %v", place, e.Err)
}

func (e *Error) Unwrap() error { return e.Err }

// at gives a cause its line, unless it has a place already.
func at(line int, err error) *Error {
	if placed, ok := errors.AsType[*Error](err); ok {
		return placed
	}
	return &Error{Line: line, Err: err}
}

func refuse(line int, format string, args ...any) error {
	return &Error{Line: line, Err: fmt.Errorf(format, args...)}
}

func tooLarge(line int, what string, limit int64) error {
	return refuse(line, "%s is %w of %s", what, ErrTooLarge, byteCount(limit))
}

func byteCount(n int64) string {
	units := []string{" bytes", " KiB", " MiB", " GiB"}
	for len(units) > 1 && n%1024 == 0 {
		n, units = n/1024, units[1:]
	}
	return strconv.FormatInt(n, 10) + units[0]
}
