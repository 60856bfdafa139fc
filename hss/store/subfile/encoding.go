package subfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// Encoding is the name that the WHATWG or IANA gives a text encoding, such as
// "windows-1252". A byte order mark overrides it.
//
// Without either, the bytes are passed on as they are. Digits, separators and
// headings are ASCII, so a comment or an unknown column may be in any encoding
// that extends ASCII. Only what is imported must be UTF-8.
type Encoding string

// ErrEncoding is the cause of a refusal that the right Options.Encoding would cure.
var ErrEncoding = errors.New("name the file's encoding with --encoding")

var errNotText = fmt.Errorf("the file starts with zero bytes among its characters. If it is UTF-16 or UTF-32 without a byte order mark, "+
	"%w, such as utf-16le. If it is not text, give CSV, .xlsx, or the JSON of mongoexport (not the BSON of mongodump)", ErrEncoding)

// Neither index has UTF-32.
var utf32ByName = map[string]encoding.Encoding{
	"utf-32be": utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM),
	"utf-32le": utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM),
}

func (e Encoding) lookUp() (encoding.Encoding, error) {
	if e == "" {
		return encoding.Nop, nil
	}
	name := strings.ToLower(string(e))
	whatwg, _ := htmlindex.Get(name) // each is nil for a name that it lacks
	iana, _ := ianaindex.IANA.Encoding(name)
	if named := cmp.Or(whatwg, iana, utf32ByName[name]); named != nil {
		return named, nil
	}
	return nil, fmt.Errorf("the encoding %.40q is unknown: write a name such as windows-1252, shift_jis or utf-16le", name)
}

// decode turns a file that starts with head into UTF-8.
func decode(in io.Reader, head []byte, named encoding.Encoding) io.Reader {
	// BOMOverride lacks the marks of UTF-32, and would take one for that of UTF-16.
	if bytes.HasPrefix(head, []byte("\xff\xfe\x00\x00")) || bytes.HasPrefix(head, []byte("\x00\x00\xfe\xff")) {
		return transform.NewReader(in, utf32.UTF32(utf32.BigEndian, utf32.ExpectBOM).NewDecoder())
	}
	return transform.NewReader(in, unicode.BOMOverride(named.NewDecoder()))
}

// Validate reports a name that is unknown.
func (e Encoding) Validate() error {
	_, err := e.lookUp()
	return err
}

// check refuses text in which some bytes were not understood.
func (e Encoding) check(text string) error {
	switch {
	case !utf8.ValidString(text):
		return errNotUTF8
	case e != "" && strings.ContainsRune(text, utf8.RuneError):
		return fmt.Errorf("the text is not %s: %w", string(e), ErrEncoding)
	}
	return nil
}

var errNotUTF8 = fmt.Errorf("the text is not UTF-8, and its bytes mean different letters in different encodings: "+
	"%w, such as windows-1252 for Excel in western Europe and America", ErrEncoding)

// plainSpaces is for keys, numbers and headings, which hold no letter beyond
// ASCII. There a stray byte A0 can only be the no-break space of a code page.
func plainSpaces(s string) string {
	if utf8.ValidString(s) {
		return s
	}
	return strings.ReplaceAll(s, "\xa0", " ")
}
