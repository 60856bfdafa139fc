package subfile

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"testing"

	"github.com/xuri/excelize/v2"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/xlsx"
)

type sheet [][]any

// workbook has the number format of 15 digits in cell A2 of its first sheet.
func workbook(t testing.TB, sheets ...sheet) *bytes.Buffer {
	t.Helper()
	book := excelize.NewFile()
	errs := []error{book.SetCellStyle("Sheet1", "A2", "A2", check.Must(book.NewStyle(&excelize.Style{CustomNumFmt: new("000000000000000")})))}
	for n, rows := range sheets {
		name := fmt.Sprint("Sheet", n+1)
		check.Must(book.NewSheet(name))
		for i, row := range rows {
			errs = append(errs, book.SetSheetRow(name, fmt.Sprint("A", i+1), &row))
		}
	}
	out := check.Must(book.WriteToBuffer())
	if err := errors.Join(append(errs, book.Close())...); err != nil {
		t.Fatal(err)
	}
	return out
}

func TestWorkbook(t *testing.T) {
	head := []any{"IMSI", "Ki", "OPc", "AMF", "SQN"}
	row := func(imsi any) []any { return []any{imsi, testK, testOPc, 8000, 8589934688} }

	all, err := collect(workbook(t, sheet{head, row(1010000000001)}, sheet{{"Read me"}}, sheet{{"Batch 2"}, {}, head, row(expand(" $2"))}), Options{})
	checkTwo(t, all, err)
	if all[0].AMF != 0x8000 || all[0].SQN != 8589934688 {
		t.Errorf("AMF %v, SQN %d", all[0].AMF, all[0].SQN)
	}
	all, err = collect(workbook(t, sheet{head, {}, row(999700000000401)}), Options{})
	if err != nil || all[0].IMSI.String() != "999700000000401" {
		t.Errorf("a number of 15 digits: %v, %v", all, err)
	}

	_, err = collect(workbook(t, sheet{head, {}, {}, row(1010000000001)}), Options{})
	checkRefusal(t, err, 4, `sheet "Sheet1": line 4: imsi: the IMSI has 13 digits`)
	_, err = collect(workbook(t, sheet{head, row(expand("$1"))}, sheet{head, {}, {expand("$1"), testOP, testOPc}}), Options{})
	checkRefusal(t, err, 3, `line 2 of sheet "Sheet1"`)
	_, err = collect(workbook(t, sheet{{"Read me"}}), Options{})
	checkRefusal(t, err, 0, "found no header")
}

func TestWorkbookThatUnzipsTooFar(t *testing.T) {
	var file bytes.Buffer
	archive := zip.NewWriter(&file)
	check.Must(archive.CreateRaw(&zip.FileHeader{Name: "xl/worksheets/sheet1.xml", Method: zip.Deflate, UncompressedSize64: xlsx.MaxUnzippedBytes + 1}))
	if err := archive.Close(); err != nil {
		t.Fatal(err)
	}
	_, err := collect(&file, Options{})
	checkRefusal(t, err, 0, "over the limit of 512 MiB")
}

// One part of a workbook is replaced, since a mutated archive would only fail its checksums.
func FuzzWorkbook(f *testing.F) {
	book := workbook(f, sheet{{"IMSI", "Ki", "OPc"}, {1010000000001, testK, testOPc}}).Bytes()
	parts := check.Must(zip.NewReader(bytes.NewReader(book), int64(len(book)))).File
	for i, part := range parts {
		f.Add(uint8(i), check.Must(io.ReadAll(check.Must(part.Open()))))
	}
	f.Fuzz(func(t *testing.T, which uint8, content []byte) {
		var file bytes.Buffer
		w := zip.NewWriter(&file)
		for i, part := range parts {
			if i == int(which)%len(parts) {
				check.Must(check.Must(w.CreateHeader(&zip.FileHeader{Name: part.Name})).Write(content))
			} else if err := w.Copy(part); err != nil {
				t.Fatal(err)
			}
		}
		if err := w.Close(); err != nil {
			t.Fatal(err)
		}
		checkOutcome(t, &file)
	})
}
