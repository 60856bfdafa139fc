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
	traits Traits
}

func (s shape) Traits() Traits { return s.traits }

var (
	grantBased  = shape{traits: Traits{Family: GrantBased, ItemSize: GrantItemSize}}
	vectorBased = shape{traits: Traits{Family: VectorBased, ItemSize: 16}}
)

func bitmapOf(k int, indexes ...int) Bitmap {
	m := NewBitmap(k)
	for _, i := range indexes {
		m.Set(i)
	}
	return m
}
