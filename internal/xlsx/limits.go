package xlsx

import (
	"errors"
	"fmt"
)

// The limits. Past one, the error is ErrTooLarge.
const (
	MaxUnzippedBytes = 512 << 20 // all parts together

	maxSheets      = 4096
	maxRows        = 1 << 20  // as in Excel
	maxCellBytes   = 64 << 10 // as it is shown
	maxRowBytes    = 1 << 20
	maxTokenBytes  = 1 << 20 // a tag, or the text between two
	maxFormats     = 512     // number formats that cells use; Excel allows about 250
	maxFormatBytes = 1024    // Excel allows 255 characters

	// A workbook may expand to budgetFloor, and budgetRatio times its own size.
	// Those that spreadsheets save expand 5 to 40 times.
	budgetFloor = 32 << 20
	budgetRatio = 64
)

// What else counts as expansion, in bytes of XML that take as much time or memory.
const (
	linkCost   = 128 // a relationship, or a number format
	stringCost = 32  // a shared string
	styleCost  = 16  // a cell format
	cellCost   = 2   // each cell up to a row's last, the empty ones too
)

// formatCost is that of applying a number format, as measured for dates, which are the slowest.
func formatCost(code string) int {
	n := max(len(code), 16) // a built-in format has no code
	return 128 + 48*n + n*n/2
}

// ErrTooLarge is the cause of an error that states a limit.
var ErrTooLarge = errors.New("over the limit")

var (
	errCell   = fmt.Errorf("a cell is %w of %d KiB", ErrTooLarge, maxCellBytes>>10)
	errRow    = fmt.Errorf("the row is %w of %d MiB", ErrTooLarge, maxRowBytes>>20)
	errToken  = fmt.Errorf("a tag or a text in the workbook is %w of %d MiB", ErrTooLarge, maxTokenBytes>>20)
	errBudget = fmt.Errorf("what the workbook expands to is %w of %d MiB and %d times its size: "+
		"delete unused styles and stray cells far to the right, or save it as CSV", ErrTooLarge, budgetFloor>>20, budgetRatio)
)

// budget is how far a workbook may still expand. One account for all kinds of
// work also bounds their products, such as a long string in each of many cells.
type budget int64

func newBudget(fileSize int) budget { return budgetFloor + budgetRatio*budget(fileSize) }

func (b *budget) spend(cost int) error {
	*b -= budget(cost)
	if *b < 0 {
		return errBudget
	}
	return nil
}
