package subfile

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
)

const jsonSpace = " \t\r\n"

// isJSON tells an object, or an array of them, from a title in brackets.
func isJSON(head []byte) bool {
	head = bytes.TrimLeft(head, jsonSpace)
	if rest, isArray := bytes.CutPrefix(head, []byte("[")); isArray {
		head = bytes.TrimLeft(rest, jsonSpace)
		return len(head) == 0 || head[0] == '{' || head[0] == ']'
	}
	return bytes.HasPrefix(head, []byte("{"))
}

// documents cuts JSON into its objects, which may stand alone or in arrays.
// Unlike json.Decoder, it knows their lines and bounds their size.
type documents struct {
	in      *bufio.Reader
	line    int
	last    byte
	inArray bool
	text    []byte
}

// next returns an object and its first line. After the last, it returns io.EOF.
func (d *documents) next() (text []byte, line int, err error) {
	for {
		c, err := d.in.ReadByte()
		switch {
		case errors.Is(err, io.EOF) && d.inArray:
			return nil, 0, refuse(d.line, "the file ends before its array does, so it may have been cut short")
		case err != nil:
			return nil, 0, err
		case c == '{':
			line := d.line
			_ = d.in.UnreadByte() // cannot fail after ReadByte
			err := d.readObject(line)
			return d.text, line, err
		case c == '[' && !d.inArray, c == ']' && d.inArray:
			d.inArray = !d.inArray
		case c != ',' && strings.IndexByte(jsonSpace+bom, c) < 0:
			return nil, 0, refuse(d.line, "expected the JSON document of a subscriber")
		}
		d.advance(c)
	}
}

// advance counts lines.
func (d *documents) advance(c byte) {
	if c == '\r' || c == '\n' && d.last != '\r' {
		d.line++
	}
	d.last = c
}

func (d *documents) readObject(line int) error {
	depth, inString, escaped := 0, false, false
	for d.text = d.text[:0]; len(d.text) < MaxDocumentBytes; {
		c, err := d.in.ReadByte()
		if errors.Is(err, io.EOF) {
			return refuse(line, "this document is never closed, so the file may have been cut short")
		} else if err != nil {
			return err
		}
		d.text = append(d.text, c)
		switch {
		case (c == '\r' || c == '\n') && inString:
			return refuse(d.line, "a JSON string is not closed at the end of the line")
		case escaped:
			escaped = false
		case inString:
			inString, escaped = c != '"', c == '\\'
		case c == '"':
			inString = true
		case c == '{':
			depth++
		case c == '}':
			depth--
		}
		d.advance(c)
		if depth == 0 {
			return nil
		}
	}
	return tooLarge(line, "the document, which may lack its closing brace,", MaxDocumentBytes)
}
