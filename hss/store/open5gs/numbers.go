package open5gs

import (
	"bytes"
	"encoding/json"
	"math"
	"reflect"
	"strconv"
)

// This file has the values that mongoexport writes in more than one way.

// Int is a 32-bit integer.
type Int int32

// UnmarshalJSON takes a number, bare or as extended JSON wraps it.
func (i *Int) UnmarshalJSON(b []byte) error {
	n, ok := wholeNumber(b)
	*i = Int(n)
	if !ok || int64(*i) != n {
		return &json.UnmarshalTypeError{Value: "value", Type: reflect.TypeFor[Int]()}
	}
	return nil
}

// Long is a 64-bit integer.
type Long int64

// MarshalJSON wraps the number, or mongoimport would store a small one in 32 bits.
func (l Long) MarshalJSON() ([]byte, error) {
	return append(strconv.AppendInt([]byte(`{"$numberLong":"`), int64(l), 10), `"}`...), nil
}

// UnmarshalJSON is like that of Int, but takes null for 0.
func (l *Long) UnmarshalJSON(b []byte) error {
	n, ok := wholeNumber(b)
	*l = Long(n)
	if !ok && string(b) != "null" {
		return &json.UnmarshalTypeError{Value: "value", Type: reflect.TypeFor[Long]()}
	}
	return nil
}

func wholeNumber(b []byte) (int64, bool) {
	if b[0] == '{' {
		wrapper, value, _ := bytes.Cut(b[1:len(b)-1], []byte(":"))
		if !bytes.HasPrefix(bytes.TrimSpace(wrapper), []byte(`"$number`)) {
			return 0, false
		}
		b = bytes.Trim(value, " \t\r\n\"")
	}
	if n, err := strconv.ParseInt(string(b), 10, 64); err == nil {
		return n, true
	}
	f, err := strconv.ParseFloat(string(b), 64)
	return int64(f), err == nil && f == math.Trunc(f) && math.Abs(f) < 1<<53
}

// Strings is a list, which older documents give as one string.
type Strings []string

// UnmarshalJSON takes a string or an array of them.
func (s *Strings) UnmarshalJSON(b []byte) error {
	if b[0] == '"' {
		*s = make(Strings, 1)
		return json.Unmarshal(b, &(*s)[0])
	}
	return json.Unmarshal(b, (*[]string)(s))
}
