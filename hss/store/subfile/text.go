package subfile

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"unicode"
)

const (
	bufferBytes = 64 << 10
	bom         = "\ufeff"
)

// meter reports how much of a file has been read, and ends it at the limit.
type meter struct {
	io.Reader
	read, limit int64
	progress    func(int64)
	err         error // kept, since bufio.Reader.Peek hands an error over only once
}

func (m *meter) Read(p []byte) (int, error) {
	if m.err != nil {
		return 0, m.err
	}
	n, err := m.Reader.Read(p)
	m.read += int64(n)
	if m.read > m.limit {
		n, err = 0, tooLarge(0, "the file", m.limit)
	}
	m.err = err
	if n > 0 && m.progress != nil {
		m.progress(m.read)
	}
	return n, err
}

// lines reads text a line at a time, whichever of LF, CRLF and CR ends it.
type lines struct {
	scanner *bufio.Scanner
	text    string
	number  int
	ending  string // empty if the file ends within the line
}

func newLines(r io.Reader) *lines {
	l := &lines{scanner: bufio.NewScanner(r)}
	l.scanner.Buffer(make([]byte, bufferBytes), MaxRowBytes+len("\r\r\n"))
	l.scanner.Split(l.split)
	return l
}

func (l *lines) split(data []byte, atEOF bool) (int, []byte, error) {
	end := lineLength(data)
	rest := data[end:]
	if end > MaxRowBytes {
		return 0, nil, bufio.ErrTooLong
	}
	if len(data) == 0 || !atEOF && len(rest) < 3 && bytes.IndexByte(rest, '\n') < 0 {
		return 0, nil, nil
	}
	// Python's csv module ends a line with CR CR LF on Windows.
	for _, ending := range [...]string{"\n", "\r\n", "\r\r\n", "\r"} {
		if bytes.HasPrefix(rest, []byte(ending)) {
			l.ending = ending
			return end + len(ending), data[:end], nil
		}
	}
	l.ending = ""
	return end, data, nil
}

// lineLength counts the bytes before the first CR or LF. It looks at a little at a
// time, or a file that lacks one of them would be searched to its end for each line.
func lineLength(data []byte) (n int) {
	for chunk := range slices.Chunk(data, 256) {
		line, _, hasLF := bytes.Cut(chunk, []byte{'\n'})
		line, _, hasCR := bytes.Cut(line, []byte{'\r'})
		n += len(line)
		if hasLF || hasCR {
			break
		}
	}
	return n
}

// next moves to the next line. After the last, it returns io.EOF.
func (l *lines) next() error {
	more := l.scanner.Scan()
	l.number++
	switch err := l.scanner.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return tooLarge(l.number, "the line", MaxRowBytes)
	case err != nil:
		return err
	case !more:
		return io.EOF
	}
	l.text = l.scanner.Text()
	return nil
}

// trim removes padding, which may be invisible: a no-break or zero-width
// space, a direction mark, or the end-of-file mark of DOS.
func trim(s string) string {
	if s == "" || isGraphicASCII(s[0]) && isGraphicASCII(s[len(s)-1]) {
		return s
	}
	return strings.TrimFunc(s, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || r == '\x1a' })
}

func isGraphicASCII(c byte) bool { return c > ' ' && c <= '~' }

// blanks is the separator of a table whose cells are set apart by white space.
const blanks = ' '

// splitCells appends the cells of a row, without their quotes and the padding outside them.
// It is more lenient than encoding/csv within a line, where a damaged cell
// harms only itself, and strict across lines, where a stray quote would swallow
// subscribers. more gives a line end and the next line; nil turns quoting off.
func splitCells(cells []string, s string, separator byte, more func() (string, error)) ([]string, error) {
	if separator == blanks {
		return append(cells, strings.Fields(trim(s))...), nil
	}
	for {
		var quoted string
		opening := strings.TrimLeft(s, " ")
		isQuoted, spansLines := more != nil && strings.HasPrefix(opening, `"`), false
		if isQuoted {
			var err error
			quoted, s, err = cutQuoted(opening[1:], more)
			if err != nil {
				return cells, err
			}
			spansLines = strings.ContainsAny(quoted, "\r\n")
		}
		end := strings.IndexByte(s, separator)
		if end < 0 {
			end = len(s)
		}
		cell := trim(s[:end])
		if spansLines && (cell != "" || holdsKey(quoted) && strings.Count(quoted, string(separator)) > 1) {
			return cells, errOpenQuote
		}
		if isQuoted {
			cell = quoted + cell
		}
		cells = append(cells, cell)
		if end == len(s) {
			return cells, nil
		}
		s = s[end+1:]
	}
}

var errOpenQuote = errors.New("a cell opens a quote that is never closed")

// cutQuoted returns the text up to the closing quote, and what follows it.
func cutQuoted(s string, more func() (string, error)) (text, rest string, err error) {
	var b strings.Builder
	for {
		before, after, found := strings.Cut(s, `"`)
		switch {
		case !found:
			b.WriteString(before)
			s, err = more()
			if err != nil {
				return "", "", err
			}
		case strings.HasPrefix(after, `"`):
			b.WriteString(before + `"`)
			s = after[1:]
		default:
			return b.String() + before, after, nil
		}
	}
}
