// Package xlsx reads the cells of a workbook (ECMA-376) as a spreadsheet shows
// them, in time and memory that follow the size of the file.
//
// Libraries build a tree of each part, which a few kilobytes can make gigabytes
// large. This reads only the parts that cells depend on, as streams.
package xlsx

import (
	"archive/zip"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"path"
	"strings"
)

// Book is an open workbook. It is not safe for concurrent use.
type Book struct {
	Sheets []Sheet

	parts   map[string]*zip.File // by partName
	budget  budget
	strings []string
	formats formats
}

// Sheet is a worksheet or a chart.
type Sheet struct {
	Name   string
	Hidden bool
	part   string
}

// ErrDamaged is the error for all that is not a workbook. It quotes nothing, since a cell may hold a key.
var ErrDamaged = errors.New("the file is a damaged workbook, or a zip archive that is not .xlsx: unpack it, or save it again as .xlsx or CSV")

// Open reads all but the sheets.
func Open(data []byte) (*Book, error) {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, ErrDamaged
	}
	b := &Book{parts: map[string]*zip.File{}, budget: newBudget(len(data))}
	// Package zip fails a part that is longer than it claims to be.
	room := uint64(MaxUnzippedBytes)
	for _, part := range archive.File {
		if part.UncompressedSize64 > room {
			return nil, fmt.Errorf("the workbook, once unzipped, is %w of %d MiB", ErrTooLarge, MaxUnzippedBytes>>20)
		}
		room -= part.UncompressedSize64
		b.parts[partName(part.Name)] = part
	}
	if err := b.load(); err != nil {
		return nil, err
	}
	return b, nil
}

// partName gives all spellings of a name one form.
func partName(name string) string {
	return path.Clean("/" + strings.ToLower(strings.ReplaceAll(name, `\`, "/")))
}

func (b *Book) load() error {
	top, err := b.relationships("/")
	if err != nil {
		return err
	}
	workbook := top.byType["officeDocument"]
	links, err := b.relationships(workbook)
	if err != nil {
		return err
	}
	if err := b.readSheetList(workbook, links); err != nil {
		return err
	}
	if err := b.readStyles(cmp.Or(links.byType["styles"], "/xl/styles.xml")); err != nil {
		return err
	}
	return b.readStrings(cmp.Or(links.byType["sharedStrings"], "/xl/sharedstrings.xml"))
}

// links are the parts to which one part refers.
type links struct{ byID, byType map[string]string }

func (b *Book) relationships(of string) (links, error) {
	dir, name := path.Split(of)
	l := links{map[string]string{}, map[string]string{}}
	return l, b.walk(dir+"_rels/"+name+".rels", func(s *scanner) error {
		if s.name != "Relationship" {
			return nil
		}
		target := s.attr("Target")
		if !strings.HasPrefix(target, "/") {
			target = dir + target
		}
		if err := b.budget.spend(linkCost + len(target)); err != nil {
			return err
		}
		target = partName(target)
		l.byID[s.attr("Id")], l.byType[path.Base(s.attr("Type"))] = target, target
		return nil
	})
}

func (b *Book) readSheetList(workbook string, l links) error {
	err := b.walk(workbook, func(s *scanner) error {
		switch {
		case s.name == "workbookPr" && s.depth == 2:
			b.formats.date1904 = s.attr("date1904") == "1" || s.attr("date1904") == "true"
		case s.name != "sheet":
		case len(b.Sheets) == maxSheets:
			return fmt.Errorf("the workbook is %w of %d sheets", ErrTooLarge, maxSheets)
		default:
			hidden := cmp.Or(s.attr("state"), "visible") != "visible"
			b.Sheets = append(b.Sheets, Sheet{s.attr("name"), hidden, l.byID[s.attr("id")]})
		}
		return nil
	})
	if err == nil && len(b.Sheets) == 0 {
		return ErrDamaged
	}
	return err
}

func (b *Book) readStrings(part string) error {
	return b.walk(part, func(s *scanner) error {
		if s.name != "si" {
			return nil
		}
		text, err := s.richText()
		b.strings = append(b.strings, text)
		return cmp.Or(err, b.budget.spend(stringCost))
	})
}

// walk calls visit at the start of each element of a part, if there is such a part.
func (b *Book) walk(part string, visit func(*scanner) error) error {
	if b.parts[part] == nil {
		return nil
	}
	s, err := b.open(part)
	if err != nil {
		return err
	}
	for s.nextWithin(0) {
		if err := visit(s); err != nil {
			return err
		}
	}
	return s.err
}

// open pays for a part each time, as any number of sheets may name the same one.
func (b *Book) open(part string) (*scanner, error) {
	file := b.parts[part]
	if file == nil {
		return nil, ErrDamaged
	}
	if err := b.budget.spend(int(file.UncompressedSize64)); err != nil {
		return nil, err
	}
	content, err := file.Open() // it holds only memory, and needs no Close
	if err != nil {
		return nil, ErrDamaged
	}
	return newScanner(content), nil
}
