package subfile

import (
	"bufio"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
)

// Format is that of an export.
type Format string

// The formats. [Read] gives back every subscriber whole from each.
const (
	CSV     Format = "csv"     // a table with a header
	SrsRAN  Format = "srsran"  // srsEPC's user_db.csv
	Open5GS Format = "open5gs" // a document a line, for mongoimport
)

// writer writes one subscriber.
type writer func(*store.Subscriber) error

var writers = map[Format]func(*exporter) writer{CSV: newCSVWriter, SrsRAN: newSrsEPCWriter, Open5GS: newOpen5GSWriter}

// Validate reports a format that is unknown.
func (f Format) Validate() error {
	if writers[f] == nil {
		return fmt.Errorf("%q is not a format: write csv, srsran or open5gs", string(f))
	}
	return nil
}

// Exported tells what an export did.
type Exported struct {
	Subscribers int
	// Warnings say where the format's own program will treat subscribers
	// otherwise than covey does. Show them to the operator.
	Warnings []Warning
}

// Warning is one thing that a format cannot express.
type Warning struct {
	Text  string
	Count int      // of the subscribers that it concerns
	First eps.IMSI // of them
}

func (w Warning) String() string {
	if w.Count == 1 {
		return fmt.Sprintf("%s (%v)", w.Text, w.First)
	}
	return fmt.Sprintf("%s (%v and %d more)", w.Text, w.First, w.Count-1)
}

// Write exports subscribers, such as those of [store.All], with their keys in the clear.
func Write(w io.Writer, format Format, from iter.Seq2[store.Record, error]) (Exported, error) {
	if err := format.Validate(); err != nil {
		return Exported{}, err
	}
	e := &exporter{out: bufio.NewWriterSize(w, bufferBytes)}
	write := writers[format](e)
	for record, err := range from {
		if err == nil {
			err = write(&record.Subscriber)
		}
		if err != nil {
			return e.Exported, err
		}
		e.Subscribers++
	}
	return e.Exported, e.out.Flush()
}

type exporter struct {
	Exported
	out *bufio.Writer
}

func (e *exporter) warn(s *store.Subscriber, text string) {
	if i := slices.IndexFunc(e.Warnings, func(w Warning) bool { return w.Text == text }); i >= 0 {
		e.Warnings[i].Count++
		return
	}
	e.Warnings = append(e.Warnings, Warning{Text: text, Count: 1, First: s.IMSI})
}

func newCSVWriter(e *exporter) writer {
	var cells [fieldCount]string
	for _, f := range exportColumns {
		cells[f] = f.String()
	}
	_ = writeCells(e.out, &cells) // Flush reports an error
	return func(s *store.Subscriber) error {
		cellsOf(s, &cells)
		return writeCells(e.out, &cells)
	}
}

// writeCells quotes more than encoding/csv does: a spreadsheet may also split
// at a semicolon or a tab, and would find a formula after it.
func writeCells(out *bufio.Writer, cells *[fieldCount]string) error {
	line := out.AvailableBuffer()
	for _, f := range exportColumns {
		cell := cells[f]
		if strings.ContainsAny(cell, "\",;\t\r\n") || trim(cell) != cell {
			cell = `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
		}
		line = append(append(line, cell...), ',')
	}
	line[len(line)-1] = '\n'
	_, err := out.Write(line)
	return err
}
