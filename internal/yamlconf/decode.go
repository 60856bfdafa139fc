package yamlconf

import (
	"cmp"
	"encoding"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Decode sets the parts of *into that the node mentions, by their yaml tags.
// A list or a map replaces the default; a key with no value keeps it.
func Decode[T any](n Node, into *T) (Places, error) {
	places := Places{}
	return places, places.decode(n, reflect.ValueOf(into).Elem())
}

func (p Places) decode(n Node, v reflect.Value) error {
	if first, ok := p[n.Key]; ok {
		return n.Errorf("this key is set already, on line %d", first.Line)
	}
	p[n.Key] = n.Place
	if n.IsNull() {
		return nil
	}
	for v.Kind() == reflect.Pointer {
		if v.IsNil() {
			v.Set(reflect.New(v.Type().Elem()))
		}
		v = v.Elem()
	}
	if _, isText := v.Addr().Interface().(encoding.TextUnmarshaler); !isText {
		switch v.Kind() {
		case reflect.Struct:
			return p.decodeStruct(n, v)
		case reflect.Slice:
			return p.decodeSlice(n, v)
		case reflect.Map:
			return p.decodeMap(n, v)
		}
	}
	if n.IsList() || n.IsMap() {
		return n.Errorf("a single value is expected")
	}
	if err := setScalar(n.Text(), v); err != nil {
		return n.Errorf("%w", err)
	}
	return nil
}

func (p Places) decodeStruct(n Node, v reflect.Value) error {
	fields := Fields(v)
	known := func() string { return strings.Join(slices.Sorted(maps.Keys(fields)), ", ") }
	if !n.IsMap() {
		return n.Errorf("keys are expected here: %s", known())
	}
	for _, entry := range n.Children() {
		field, ok := fields[entry.Name]
		if !ok {
			return entry.Errorf("unknown key; those known here are %s", known())
		}
		if err := p.decode(entry, field); err != nil {
			return err
		}
	}
	return nil
}

// Fields returns the fields of a struct by their keys.
func Fields(v reflect.Value) map[string]reflect.Value {
	fields := map[string]reflect.Value{}
	for field, value := range v.Fields() {
		name, option, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		switch {
		case option == "inline":
			maps.Copy(fields, Fields(value))
		case field.IsExported() && name != "-":
			fields[cmp.Or(name, strings.ToLower(field.Name))] = value
		}
	}
	return fields
}

func (p Places) decodeSlice(n Node, v reflect.Value) error {
	if !n.IsList() {
		return n.Errorf("a list is expected, as in [a, b]")
	}
	items := n.Children()
	v.Set(reflect.MakeSlice(v.Type(), len(items), len(items)))
	for i, item := range items {
		if err := p.decode(item, v.Index(i)); err != nil {
			return err
		}
	}
	return nil
}

func (p Places) decodeMap(n Node, v reflect.Value) error {
	if !n.IsMap() {
		return n.Errorf("keys and values are expected")
	}
	v.Set(reflect.MakeMap(v.Type()))
	for _, entry := range n.Children() {
		key, value := reflect.New(v.Type().Key()).Elem(), reflect.New(v.Type().Elem()).Elem()
		if err := setScalar(entry.Name, key); err != nil {
			return entry.Errorf("%w", err)
		}
		if err := p.decode(entry, value); err != nil {
			return err
		}
		v.SetMapIndex(key, value)
	}
	return nil
}

// setScalar goes by the type, never by the look of the text: 001 stays "001" in
// a string, and 010 is ten.
func setScalar(text string, v reflect.Value) error {
	switch into := v.Addr().Interface().(type) {
	case *netip.Prefix:
		if addr, err := netip.ParseAddr(text); err == nil { // a network of one
			*into = netip.PrefixFrom(addr, addr.BitLen())
			return nil
		}
		return explain(v.Type(), text, into.UnmarshalText([]byte(text)))
	case encoding.TextUnmarshaler:
		return explain(v.Type(), text, into.UnmarshalText([]byte(text)))
	case *time.Duration:
		var err error
		*into, err = time.ParseDuration(text)
		return explain(v.Type(), text, err)
	}
	switch {
	case v.Kind() == reflect.String:
		v.SetString(text)
	case v.Kind() == reflect.Bool:
		on := slices.Index([]string{"false", "no", "off", "true", "yes", "on"}, strings.ToLower(text))
		if on < 0 {
			return fmt.Errorf("%q is neither true nor false", text)
		}
		v.SetBool(on >= 3)
	case v.CanInt():
		digits, base := radix(text)
		n, err := strconv.ParseInt(digits, base, v.Type().Bits())
		if err != nil {
			return fmt.Errorf("%q is not a whole number of at most %d bits", text, v.Type().Bits())
		}
		v.SetInt(n)
	case v.CanUint():
		digits, base := radix(text)
		n, err := strconv.ParseUint(digits, base, v.Type().Bits())
		if err != nil {
			return fmt.Errorf("%q is not a number from 0 to %d", text, uint64(math.MaxUint64)>>(64-v.Type().Bits()))
		}
		v.SetUint(n)
	case v.CanFloat():
		f, err := strconv.ParseFloat(text, 64)
		if err != nil {
			return fmt.Errorf("%q is not a number", text)
		}
		v.SetFloat(f)
	default:
		return errors.New("this key cannot be set in a file")
	}
	return nil
}

func radix(text string) (digits string, base int) {
	text = strings.ReplaceAll(text, "_", "")
	if hex, ok := strings.CutPrefix(text, "0x"); ok {
		return hex, 16
	}
	return text, 10
}

// expected replaces the standard library's messages, which speak of its functions.
var expected = map[string]string{
	"time.Duration":  "a time with its unit, as in 500ms, 30s or 2h",
	"netip.Addr":     "an IP address",
	"netip.AddrPort": "an IP address and a port, as in 127.0.0.2:36412 or [::1]:3868",
	"netip.Prefix":   "a prefix, as in 10.45.0.0/16",
	"slog.Level":     "one of debug, info, warn and error",
}

func explain(t reflect.Type, text string, err error) error {
	if want, ok := expected[t.String()]; ok && err != nil {
		return fmt.Errorf("%q is not %s", text, want)
	}
	return err
}
