// Package conf lets a function say which key of its configuration is wrong, so
// that whoever read the file can add the line.
package conf

import (
	"errors"
	"fmt"
)

// Error is a bad value. Key is its path, with list items by index: "apns.0.pool".
type Error struct {
	Key string
	Err error
}

func (e *Error) Error() string { return e.Key + ": " + e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }

// Errorf returns an Error for key.
func Errorf(key, format string, args ...any) error {
	return &Error{key, fmt.Errorf(format, args...)}
}

// Under places err, which may be nil, below key.
func Under(key string, err error) error {
	if err == nil {
		return nil
	}
	if inner, ok := errors.AsType[*Error](err); ok {
		return &Error{key + "." + inner.Key, inner.Err}
	}
	return &Error{key, err}
}
