package store

import (
	"errors"
	"net/netip"
	"strings"
	"testing"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
)

var first = eps.MustIMSI("001010000000001")

// Databases hold these values, so a change would let an old K start afresh.
func TestKeyIDIsSteady(t *testing.T) {
	if got := KeyIDOf(first, aka.K{1}); got != 0x7f0fee7ce06b1d91 {
		t.Errorf("got %#x", got)
	}
}

func TestKeysErrorNamesAFew(t *testing.T) {
	var refused KeysError
	if err := refused.Err(); err != nil {
		t.Fatal(err)
	}
	for i := range 1000 {
		refused.Add(first.Add(i))
	}
	text := refused.Error()
	if !strings.Contains(text, "1000 subscribers: 001010000000001, ") || !strings.HasSuffix(text, "001010000000020 and 980 more") {
		t.Error(text)
	}
}

func TestAnAddressThatWasSharedBlocksOnlyAThird(t *testing.T) {
	shared := []eps.APNConfig{{Name: "a", IPv4: netip.MustParseAddr("10.45.0.9")}}
	more := []eps.APNConfig{shared[0], {Name: "b", IPv4: netip.MustParseAddr("10.45.0.10")}}
	var c AddressCheck
	if err := errors.Join(c.Change(first, shared, more), c.Held(first, shared), c.Held(first.Add(1), shared)); err != nil {
		t.Error(err)
	}
	c = AddressCheck{}
	err := errors.Join(c.Change(first, shared, nil), c.Change(first.Add(2), nil, shared), c.Held(first, shared), c.Held(first.Add(1), shared))
	if clash, ok := errors.AsType[*AddressError](err); !ok || clash.Holder != first.Add(1) || clash.Other != first.Add(2) {
		t.Errorf("got error %v", err)
	}
}
