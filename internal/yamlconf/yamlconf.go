// Package yamlconf reads a YAML file over a value's defaults, and gives every
// fault its file, line and key. The YAML library alone tells neither the key of
// a bad value nor the line of one that its type refuses.
package yamlconf

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/covey-epc/covey/internal/conf"
)

const (
	// MaxBytes is the size of the largest file that is read.
	MaxBytes  = 4 << 20
	maxDepth  = 32
	maxValues = 1 << 20
)

// Place is a line of a file, and the key that is set there. Either may be unknown.
type Place struct {
	File string
	Line int
	Key  string
}

func (p Place) String() string {
	s := p.File
	if p.Line > 0 {
		s += ":" + strconv.Itoa(p.Line)
	}
	if p.Key != "" {
		s += ": " + p.Key
	}
	return s
}

// Errorf returns an error that begins with the place.
func (p Place) Errorf(format string, args ...any) error {
	return fmt.Errorf("%v: %w", p, fmt.Errorf(format, args...))
}

// Places tells where the keys of a configuration were set.
type Places map[string]Place

// Locate gives a [conf.Error] the place of its key, or of the nearest key above
// that was set. The key "" holds the file itself.
func (p Places) Locate(err error) error {
	bad, ok := errors.AsType[*conf.Error](err)
	if !ok {
		return err
	}
	for key := bad.Key; ; key = key[:max(strings.LastIndexByte(key, '.'), 0)] {
		if at, ok := p[key]; ok {
			if at.Key == key { // and not another program's name for it
				at.Key = bad.Key
			}
			return at.Errorf("%w", bad.Err)
		}
		if key == "" {
			return err
		}
	}
}

// ReadFile is [os.ReadFile] for a file of at most MaxBytes.
func ReadFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(f, MaxBytes+1))
	if len(text) > MaxBytes {
		return nil, fmt.Errorf("%s: a configuration file has at most %d MiB", path, MaxBytes>>20)
	}
	return text, err
}

// Parse returns the top of a file's one document.
func Parse(file string, text []byte) (Node, error) {
	top := Node{Place: Place{File: file}}
	var doc, second yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	if err := decoder.Decode(&doc); errors.Is(err, io.EOF) {
		return top, nil
	} else if err != nil {
		return top, syntaxError(file, text, err)
	}
	if err := decoder.Decode(&second); err == nil {
		return top, Place{File: file, Line: second.Line}.Errorf("a second document begins here, and only one is read")
	} else if !errors.Is(err, io.EOF) {
		return top, syntaxError(file, text, err)
	}
	if !fits(&doc, maxDepth, new(maxValues)) {
		return top, top.Errorf("with its aliases unfolded, it is over the limit of %d levels or %d values", maxDepth, maxValues)
	}
	top.node = doc.Content[0]
	return top, nil
}

var (
	libraryMessage = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)$`)
	keyOfLine      = regexp.MustCompile(`^[\s-]*([\w.]+)\s*:`)
	tabIndent      = regexp.MustCompile(`^ *\t`)
	noBreakSpace   = regexp.MustCompile(`(?m)^[ -]*([\w.]+:)?\x{a0}`)
)

func syntaxError(file string, text []byte, err error) error {
	parts := libraryMessage.FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(parts[1])
	at := Place{File: file, Line: max(line, 1)} // the library leaves out line 1
	if lines := bytes.Split(text, []byte("\n")); at.Line <= len(lines) {
		if key := keyOfLine.FindSubmatch(lines[at.Line-1]); key != nil {
			at.Key = string(key[1])
		}
		if tabIndent.Match(lines[at.Line-1]) {
			return at.Errorf("not valid YAML: indent with spaces, not tabs")
		}
	}
	// The library takes one for text, and may stumble only some lines later.
	if pasted := noBreakSpace.FindIndex(text); pasted != nil {
		at = Place{File: file, Line: 1 + bytes.Count(text[:pasted[1]], []byte("\n"))}
		return at.Errorf("not valid YAML: replace the no-break space with a plain one")
	}
	return at.Errorf("not valid YAML: %s", parts[2])
}
