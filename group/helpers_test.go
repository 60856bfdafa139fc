package group

import (
	"errors"
	"testing"
)

func expectError(t *testing.T, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s: got %v, want %v", what, err, want)
	}
}

// shape is as much of a Scheme as the parsers look at.
type shape struct {
	Scheme
	item int
	home HomeSide
}

func (s shape) Traits() Traits { return Traits{ItemSize: s.item} }
func (s shape) Home() HomeSide { return s.home }

var (
	granted  = shape{item: GrantItemSize}
	vectored = shape{item: 16, home: struct{ HomeSide }{}}
)

func bitmapOf(k int, indexes ...int) Bitmap {
	m := NewBitmap(k)
	for _, i := range indexes {
		m.Set(i)
	}
	return m
}
