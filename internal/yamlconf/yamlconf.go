// Package yamlconf reads a YAML file over a value's defaults, and gives every
// fault its file, line and key.
package yamlconf

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v4"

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
	var docs []yaml.Node
	err := yaml.Load(text, &docs, yaml.WithAllDocuments())
	switch {
	case err != nil:
		return top, syntaxError(file, text, err)
	case len(docs) == 0:
		return top, nil
	case len(docs) > 1:
		return top, Place{File: file, Line: docs[1].Line}.Errorf("a second document begins here, and only one is read")
	case !fits(&docs[0], maxDepth, new(maxValues)):
		return top, top.Errorf("with its aliases unfolded, it is over the limit of %d levels or %d values", maxDepth, maxValues)
	}
	top.node = docs[0].Content[0]
	return top, nil
}
