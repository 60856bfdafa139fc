package subfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"strconv"
	"strings"
	"unicode/utf8"
)

// maxTitleRows bounds the search for a header. Comments and empty rows do not count.
const maxTitleRows = 200

var errNoTable = errors.New("found no header that names the columns imsi and k, and no row of srsEPC or pySim")

// preamble is what stands above the first subscriber of a table.
type preamble struct {
	separators string // those still possible
	titles     int
	header     *layout // the last seen, since a title may look like one
	commented  *layout // a header within a comment
	lacking    error   // what is wrong with a row that was nearly a header

	// From the head of a card vendor's file.
	isVendor               bool
	quantity, quantityLine int
	transportKeyLine       int
}

// findLayout reads up to the first row that may be a subscriber, and returns
// it as rows.next did. A table without subscribers gives io.EOF.
func (p *preamble) findLayout(r rows) (l *layout, line int, start string, err error) {
	for p.separators = ",;\t| "; p.titles <= maxTitleRows; {
		line, start, err = r.next()
		if errors.Is(err, io.EOF) && p.header == nil && p.commented == nil {
			break
		} else if err != nil {
			return nil, 0, "", err
		}
		names := p.note(line, trim(start))
		if p.isVendor {
			l, err = p.vendorLayout(names)
			if err != nil {
				return nil, 0, "", at(line, err)
			}
			line, start, err = r.next()
			return l, line, start, err
		}
		l, err = p.examine(r, trim(start))
		if err != nil {
			return nil, 0, "", at(line, err)
		} else if l != nil {
			return l, line, start, nil
		}
	}
	return nil, 0, "", errNoTable
}

// examine returns the table's layout if the row may be a subscriber.
func (p *preamble) examine(r rows, start string) (*layout, error) {
	if strings.HasPrefix(strings.TrimPrefix(start, `"`), notePrefix) {
		return new(srsEPCLayout), nil
	}
	isComment := startsComment(start)
	if !isComment && strings.Contains(start, `"imsi":`) {
		return nil, errors.New("this looks like JSON, but other text stands before it: remove that")
	}
	var hasWords, hasNumber, hasKey, hasIMSI bool
	for separator, cells := range p.splits(r, isComment) {
		l, err := header(cells)
		switch {
		case err != nil && !isComment:
			return nil, err
		case err == nil && l != nil:
			l.separator = separator
			if isComment && (cells[0] != "#" || separator == blanks) { // "#" may head a column of numbers
				p.commented = l
			} else {
				p.header = l
			}
			return nil, nil
		}
		l = headerless(cells)
		if l != nil && !isComment && (p.header == nil || p.header.width < l.width) {
			l.separator = separator
			return l, nil
		}
		for _, cell := range cells {
			hasWords, hasNumber = hasWords || hasText(cell), hasNumber || longestRun(cell, isDigit) >= 5
			hasKey, hasIMSI = hasKey || holdsKey(cell), hasIMSI || holdsIMSI(cell)
			if f, ok := fieldNamed(cell); ok && f <= fieldK && len(cells) > 1 && separator != blanks {
				p.lacking = fmt.Errorf("the header above this row has no column named %v", fieldIMSI+fieldK-f)
			}
		}
	}
	switch {
	case p.header != nil && (hasNumber || hasKey || hasIMSI):
		return p.header, nil
	case isComment || !hasWords:
	case !hasKey || !hasIMSI && p.commented == nil:
		p.titles++
	case p.commented != nil:
		return p.commented, nil
	default:
		return nil, cmp.Or(p.lacking, errors.New("this row has no header above it: add a line that names the columns, such as imsi,k,opc"))
	}
	return nil, nil
}

// splits yields each way to split the row. The last leaves it one line long.
func (p *preamble) splits(r rows, isComment bool) iter.Seq2[byte, []string] {
	return func(yield func(byte, []string) bool) {
		if sheet, ok := r.(*sheetRows); ok { // it has only one
			yield(p.separators[0], sheet.rows.Cells)
			return
		}
		for _, separator := range []byte(p.separators) {
			// A name in srsEPC's file may start with a quote that means nothing.
			for _, quoting := range []bool{!isComment, false} {
				if cells, err := r.cells(separator, quoting); err == nil && !yield(separator, cells) {
					return
				}
			}
		}
	}
}

// note takes in a "sep=" line, or a "name: value" line of a vendor's file. For
// the one that ends such a file's head, it returns the names of the columns.
func (p *preamble) note(line int, start string) (names string) {
	if s, ok := strings.CutPrefix(strings.ToLower(strings.Trim(start, `"`)), "sep="); ok && s != "" {
		p.separators = s[:1]
	}
	name, value, found := strings.Cut(start, ":")
	if !found {
		return ""
	}
	value = trim(value)
	switch fold(name) {
	case "varout":
		p.isVendor = true
		return value
	case "quantity":
		if n, err := strconv.Atoi(value); err == nil {
			p.quantity, p.quantityLine = n, line
		}
	case "transportkey", "transportkeyindex", "transportkeylabel", "transportkeyid":
		if strings.Trim(value, "0") != "" {
			p.transportKeyLine = line
		}
	}
	return ""
}

func (p *preamble) vendorLayout(names string) (*layout, error) {
	if p.transportKeyLine != 0 {
		return nil, at(p.transportKeyLine, errEncrypted)
	}
	l, err := header(strings.Split(strings.Trim(names, "/"), "/"))
	if err != nil {
		return nil, err
	}
	if l == nil {
		return nil, errors.New("var_Out does not name both IMSI and KI")
	}
	l.separator, l.exact = blanks, true
	return l, nil
}

// hasText reports whether s has a letter or a digit, or bytes that may be one.
func hasText(s string) bool { return fold(s) != "" || !utf8.ValidString(plainSpaces(s)) }

// holdsKey reports whether text has most of a key in it.
func holdsKey(s string) bool { return longestRun(strings.ReplaceAll(s, " ", ""), isHexDigit) >= 24 }

// holdsIMSI reports whether a cell has the look of an IMSI, even a damaged one.
func holdsIMSI(s string) bool {
	return len(s) < 32 && (longestRun(strings.ReplaceAll(s, " ", ""), isDigit) >= 10 || isExponent(s))
}

func longestRun(s string, is func(byte) bool) (longest int) {
	run := 0
	for i := range len(s) {
		run++
		if !is(s[i]) {
			run = 0
		}
		longest = max(longest, run)
	}
	return longest
}

func isDigit(c byte) bool    { return c >= '0' && c <= '9' }
func isHexDigit(c byte) bool { return isDigit(c) || c|0x20 >= 'a' && c|0x20 <= 'f' }
func isDigits(s string) bool { return s != "" && longestRun(s, isDigit) == len(s) }
