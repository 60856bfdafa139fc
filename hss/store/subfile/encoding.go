package subfile

import (
	"errors"
	"fmt"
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

var errNotText = fmt.Errorf("the file starts with zero bytes among its characters. If it is UTF-16 without a byte order mark, or UTF-32, "+
	"%w, such as utf-16le or utf-32le. If it is not text, give CSV, .xlsx, or the JSON of mongoexport (not the BSON of mongodump)", ErrEncoding)

// Neither index has UTF-32.
var utf32ByName = map[string]encoding.Encoding{
	"utf-32":   utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	"utf-32be": utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	"utf-32le": utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
}

// decoder returns what turns the file into UTF-8.
func (e Encoding) decoder() (transform.Transformer, error) {
	name := strings.ToLower(string(e))
	if name == "" {
		return unicode.BOMOverride(transform.Nop), nil
	}
	if named := utf32ByName[name]; named != nil {
		return named.NewDecoder(), nil // BOMOverride would take its mark for that of UTF-16
	}
	named, err := htmlindex.Get(name)
	if err != nil {
		named, _ = ianaindex.IANA.Encoding(name) // nil if it is unknown there too
	}
	if named == nil {
		return nil, fmt.Errorf("the encoding %.40q is unknown: write a name such as windows-1252, shift_jis or utf-16le", name)
	}
	return unicode.BOMOverride(named.NewDecoder()), nil
}

// Validate reports a name that is unknown.
func (e Encoding) Validate() error {
	_, err := e.decoder()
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
