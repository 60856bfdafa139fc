package subfile

import (
	"errors"
	"io"

	"github.com/covey-epc/covey/internal/xlsx"
)

// readWorkbook reads every visible worksheet that holds a table of subscribers.
func (r *reader) readWorkbook(in io.Reader, size int64) error {
	book, err := openWorkbook(in, size)
	if err != nil {
		return err
	}
	found := false
	for _, sheet := range book.Sheets {
		r.sheets = append(r.sheets, sheet.Name)
		if sheet.Hidden {
			r.warn(0, "skipped: the sheet is hidden")
			continue
		}
		err := r.readSheet(book, sheet)
		switch {
		case errors.Is(err, errNoTable):
			r.warn(0, "skipped: the sheet has no table of subscribers")
		case err != nil:
			return err
		default:
			found = true
		}
	}
	r.sheets = nil
	if !found {
		return errNoTable
	}
	return nil
}

func (r *reader) readSheet(book *xlsx.Book, sheet xlsx.Sheet) error {
	rows, err := book.Rows(sheet)
	if err != nil {
		return err
	}
	return r.readTable(&sheetRows{rows})
}

func openWorkbook(in io.Reader, size int64) (*xlsx.Book, error) {
	if size > MaxWorkbookBytes {
		return nil, tooLarge(0, "the workbook", MaxWorkbookBytes)
	}
	data, err := io.ReadAll(io.LimitReader(in, MaxWorkbookBytes+1))
	if err != nil {
		return nil, err
	}
	if len(data) > MaxWorkbookBytes {
		return nil, tooLarge(0, "the workbook", MaxWorkbookBytes)
	}
	return xlsx.Open(data)
}

// sheetRows gives cells as the spreadsheet shows them, and so as it would save them in CSV.
type sheetRows struct{ rows *xlsx.Rows }

func (s *sheetRows) next() (int, string, error) {
	err := s.rows.Next()
	switch {
	case errors.Is(err, io.EOF):
		return 0, "", err
	case err != nil:
		return 0, "", at(s.rows.Number, err)
	}
	return s.rows.Number, s.rows.Cells[0], nil
}

func (s *sheetRows) cells(byte, bool) ([]string, error) { return s.rows.Cells, nil }
func (s *sheetRows) cut() bool                          { return false }
