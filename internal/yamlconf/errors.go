package yamlconf

import (
	"bytes"
	"cmp"
	"errors"
	"maps"
	"math"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"
)

// The library's own messages speak of Go's types, and quote text that may be a
// secret. These quote only the value of a type that cannot be one.

var expected = map[string]string{
	"time.Duration":  "a time with its unit, as in 500ms, 30s or 2h",
	"netip.Addr":     "an IP address",
	"netip.AddrPort": "an IP address and a port, as in 127.0.0.2:36412 or [::1]:3868",
	"netip.Prefix":   "a prefix, as in 10.45.0.0/16",
	"slog.Level":     "one of debug, info, warn and error",
}

func badValue(n Node, t reflect.Type, refusal error) error {
	switch kind := kindOf(t); {
	case kind == reflect.Struct:
		return n.Errorf("keys are expected here: %s", keysOf(t))
	case kind == reflect.Slice:
		return n.Errorf("a list is expected, as in [a, b]")
	case kind == reflect.Map:
		return n.Errorf("keys and values are expected")
	case n.IsList() || n.IsMap():
		return n.Errorf("a single value is expected")
	case expected[t.String()] != "":
		return n.Errorf("%q is not %s", n.Text(), expected[t.String()])
	case kind == reflect.String: // the error of its UnmarshalText
		return n.Errorf("%w", refusal)
	case kind == reflect.Bool:
		return n.Errorf("%q is neither true nor false", n.Text())
	case reflect.Zero(t).CanUint():
		return n.Errorf("%q is not a number from 0 to %d", n.Text(), uint64(math.MaxUint64)>>(64-t.Bits()))
	case reflect.Zero(t).CanInt():
		return n.Errorf("%q is not a whole number of at most %d bits", n.Text(), t.Bits())
	}
	return n.Errorf("%q is not a number", n.Text())
}

func badKey(entry Node, in reflect.Type, refusal error) error {
	if in.Kind() == reflect.Map {
		return entry.Errorf("%w", refusal)
	}
	if i := strings.IndexAny(entry.Name, ":= "); i > 0 { // as in {secret:abc}
		entry.Key = strings.TrimSuffix(entry.Key, entry.Name[i:])
		return entry.Errorf("a colon and a space are expected after a key")
	}
	return entry.Errorf("unknown key; those known here are %s", keysOf(in))
}

func keysOf(t reflect.Type) string {
	return strings.Join(slices.Sorted(maps.Keys(Fields(reflect.Zero(t)))), ", ")
}

var (
	keyOfLine    = regexp.MustCompile(`^[\s-]*([\w.]+)\s*:`)
	tabIndent    = regexp.MustCompile(`^ *\t`)
	noBreakSpace = regexp.MustCompile(`(?m)^[ -]*([\w.]+:)?\x{a0}`)
)

func syntaxError(file string, text []byte, err error) error {
	bad, ok := errors.AsType[*yaml.LoadError](err)
	if !ok {
		return Place{File: file}.Errorf("not valid YAML: %w", err)
	}
	// The library takes one for text, and may stumble only some lines later.
	if pasted := noBreakSpace.FindIndex(text); pasted != nil {
		return Place{File: file, Line: lineAt(text, pasted[1])}.Errorf("not valid YAML: replace the no-break space with a plain one")
	}
	line, problem := bad.Mark.Line, bad.Message
	switch {
	case tabIndent.Match(textOfLine(text, line)):
		problem = "indent with spaces, not tabs"
	case bad.Stage == yaml.ReaderStage:
		line = lineAt(text, bad.Mark.Index)
	case bad.Stage == yaml.ScannerStage: // such as a quote that is never closed
		line = cmp.Or(bad.ContextMark.Line, line)
	case bad.Stage == yaml.ComposerStage:
		problem = "an alias has no anchor; put text that begins with * in quotes"
	}
	at := Place{File: file, Line: line}
	if key := keyOfLine.FindSubmatch(textOfLine(text, line)); key != nil {
		at.Key = string(key[1])
	}
	return at.Errorf("not valid YAML: %s", problem)
}

func lineAt(text []byte, offset int) int {
	return 1 + bytes.Count(text[:min(offset, len(text))], []byte("\n"))
}

func textOfLine(text []byte, line int) []byte {
	lines := bytes.Split(text, []byte("\n"))
	if line < 1 || line > len(lines) {
		return nil
	}
	return lines[line-1]
}
