package subfile

import (
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"slices"

	"github.com/xuri/excelize/v2"
)

// The library's own errors may quote a cell.
var errWorkbook = errors.New("the file is a damaged workbook, or a zip archive that is not .xlsx: unpack it, or save it again as .xlsx or CSV")

// readWorkbook reads every visible worksheet that holds a table of subscribers.
func (r *reader) readWorkbook(in io.Reader, size int64) error {
	if size > MaxWorkbookBytes {
		return tooLarge(0, "the workbook", MaxWorkbookBytes)
	}
	book, err := openWorkbook(in)
	if err != nil {
		return err
	}
	defer func() { _ = book.Close() }() // removes the temporary files of large parts
	found := false
	for _, name := range book.GetSheetList() {
		r.sheets = append(r.sheets, name)
		if visible, _ := book.GetSheetVisible(name); !visible {
			r.warn(0, "skipped: the sheet is hidden")
			continue
		}
		switch err := r.readSheet(book, name); {
		case errors.Is(err, errNoTable):
			r.warn(0, "skipped: the sheet has no table of subscribers")
		case err != nil:
			return err
		default:
			found = true
		}
	}
	if r.sheets = nil; !found {
		return errNoTable
	}
	return nil
}

func (r *reader) readSheet(book *excelize.File, name string) error {
	sheet := new(sheetRows)
	if err := guard(func() (err error) { sheet.rows, err = book.Rows(name); return err }); err != nil {
		return errNoTable // a chart
	}
	defer func() { _ = sheet.rows.Close() }()
	return r.readTable(sheet)
}

func openWorkbook(in io.Reader) (book *excelize.File, err error) {
	data, err := io.ReadAll(io.LimitReader(in, MaxWorkbookBytes+1))
	if err != nil {
		return nil, err
	}
	if len(data) > MaxWorkbookBytes {
		return nil, tooLarge(0, "the workbook", MaxWorkbookBytes)
	}
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, errWorkbook
	}
	// Package zip fails a part that is longer than it claims to be.
	room := uint64(MaxUnzippedBytes)
	for _, part := range archive.File {
		if part.UncompressedSize64 > room {
			return nil, tooLarge(0, "the workbook, once unzipped,", MaxUnzippedBytes)
		}
		room -= part.UncompressedSize64
	}
	err = guard(func() (err error) {
		book, err = excelize.OpenReader(bytes.NewReader(data), excelize.Options{UnzipSizeLimit: MaxUnzippedBytes})
		if err == nil && len(book.GetSheetList()) == 0 {
			return errWorkbook
		}
		return err
	})
	if err != nil && book != nil {
		_ = book.Close()
	}
	return book, err
}

// guard runs a call into the library, which trusts the indexes in a file.
func guard(call func() error) (err error) {
	defer func() {
		if recover() != nil || err != nil {
			err = errWorkbook
		}
	}()
	return call()
}

// sheetRows gives cells as the spreadsheet shows them, and so as it would save them in CSV.
type sheetRows struct {
	rows *excelize.Rows
	row  []string
	line int
}

func (s *sheetRows) next() (int, string, error) {
	var more bool
	err := guard(func() (err error) {
		if more = s.rows.Next(); !more {
			return s.rows.Error()
		}
		s.row, err = s.rows.Columns()
		return err
	})
	switch s.line++; {
	case err != nil:
		return 0, "", at(s.line, err)
	case !more:
		return 0, "", io.EOF
	case s.line > excelize.TotalRows:
		return 0, "", errWorkbook
	case slices.ContainsFunc(s.row, func(cell string) bool { return len(cell) > MaxRowBytes }):
		return 0, "", tooLarge(s.line, "a cell", MaxRowBytes)
	case len(s.row) == 0:
		return s.line, "", nil
	}
	return s.line, s.row[0], nil
}

func (s *sheetRows) cells(byte, bool) ([]string, error) { return s.row, nil }
func (s *sheetRows) cut() bool                          { return false }
