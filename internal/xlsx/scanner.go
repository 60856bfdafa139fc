package xlsx

import (
	"bufio"
	"encoding/xml"
	"errors"
	"io"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/net/html/charset"
)

// scanner goes through the elements of a part. It takes raw tokens and keeps no
// stack of them, so depth costs nothing.
type scanner struct {
	decoder *xml.Decoder
	input   *tokenReader
	err     error // the first
	depth   int   // of open elements
	name    string
	attrs   []xml.Attr
}

// tokenReader fails once it has given maxTokenBytes for one token, which the decoder would hold whole.
type tokenReader struct {
	io.Reader
	taken int
}

const bufferBytes = 4 << 10

func (r *tokenReader) Read(p []byte) (int, error) {
	if r.taken > maxTokenBytes {
		return 0, errToken
	}
	n, err := r.Reader.Read(p)
	r.taken += n
	return n, err
}

func newScanner(part io.Reader) *scanner {
	s := &scanner{input: &tokenReader{Reader: part}}
	s.decoder = xml.NewDecoder(bufio.NewReaderSize(s.input, bufferBytes))
	s.decoder.CharsetReader = func(label string, in io.Reader) (io.Reader, error) {
		s.decoder.CharsetReader = nil // each further declaration would add a layer
		return charset.NewReaderLabel(label, in)
	}
	return s
}

// token returns nil at the end of the part, and after an error.
func (s *scanner) token() xml.Token {
	if s.err != nil {
		return nil
	}
	s.input.taken = 0
	token, err := s.decoder.RawToken()
	switch t := token.(type) {
	case xml.StartElement:
		s.depth, s.name, s.attrs = s.depth+1, t.Name.Local, t.Attr
	case xml.EndElement:
		s.depth--
	}
	switch {
	case errors.Is(err, errToken):
		s.err = errToken
	case s.depth < 0, err != nil && (s.depth > 0 || !errors.Is(err, io.EOF)):
		s.err = ErrDamaged
	}
	return token
}

// nextWithin moves to the next start tag inside the open element of that depth, and
// reports whether there is one. Depth 0 is the whole part.
func (s *scanner) nextWithin(depth int) bool {
	for s.depth >= depth {
		token := s.token()
		switch token.(type) {
		case nil:
			return false
		case xml.StartElement:
			return true
		}
	}
	return false
}

// attr returns an attribute of the last start tag.
func (s *scanner) attr(name string) string {
	for _, a := range s.attrs {
		if a.Name.Local == name && a.Name.Space != "xmlns" {
			return a.Value
		}
	}
	return ""
}

// appendText appends the text of the element that has just started, and moves to its end.
func (s *scanner) appendText(text []byte) []byte {
	for depth := s.depth; s.depth >= depth && s.err == nil; {
		token := s.token()
		if data, ok := token.(xml.CharData); ok {
			text = append(text, data...)
		}
		if len(text) > maxTokenBytes {
			s.err = errToken
		}
	}
	return text
}

// richText returns the string of the element that has just started, whose runs
// may differ in font. A phonetic run is no part of it (ECMA-376 part 1, 18.4).
func (s *scanner) richText() (string, error) {
	var text []byte
	for depth, inRun := s.depth, false; s.nextWithin(depth); {
		isChild := s.depth == depth+1
		if isChild {
			inRun = s.name == "r"
		}
		if s.name == "t" && (isChild || inRun) {
			text = s.appendText(text)
		}
	}
	return unescape(string(text)), s.err
}

var escape = regexp.MustCompile(`_x[[:xdigit:]]{4}_`)

// unescape restores the characters that XML cannot hold, such as _x000D_ (ECMA-376 part 1, 22.9.2.19).
func unescape(text string) string {
	if !strings.Contains(text, "_x") {
		return text
	}
	return escape.ReplaceAllStringFunc(text, func(code string) string {
		r, _ := strconv.ParseUint(code[2:6], 16, 16) // it has four digits
		return string(rune(r))
	})
}
