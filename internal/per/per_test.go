package per

import (
	"bytes"
	"encoding/hex"
	"errors"
	"testing"

	"pgregory.net/rapid"
)

// Each value follows one set bit, which shows where it is aligned.
func TestIntForms(t *testing.T) {
	for _, c := range []struct {
		v, lo, hi uint64
		want      string
	}{
		{7, 7, 7, "80"},
		{5, 0, 7, "d0"},
		{255, 1, 255, "ff00"},
		{256, 1, 256, "80ff"},
		{1, 0, 256, "800001"},
		{65535, 0, 65535, "80ffff"},
		{0, 0, 65536, "8000"},
		{256, 0, 1<<32 - 1, "a00100"},
		{1e10, 0, 1e10, "c002540be400"},
	} {
		e := Encoder(nil)
		e.Bool(true)
		e.Int(c.v, c.lo, c.hi)
		if got := hex.EncodeToString(e.Bytes()); got != c.want || e.Err() != nil {
			t.Errorf("%d in %d..%d: got %s, %v; want %s", c.v, c.lo, c.hi, got, e.Err(), c.want)
		}
	}
}

func TestLengthForms(t *testing.T) {
	const k = 1024
	for size, parts := range map[int][]struct {
		header string
		octets int
	}{
		127:      {{"\x7f", 127}},
		128:      {{"\x80\x80", 128}},
		16*k - 1: {{"\xbf\xff", 16*k - 1}},
		16 * k:   {{"\xc1", 16 * k}, {"\x00", 0}},
		144*k + 1: { // the example of X.691 11.9.3.8.1
			{"\xc4", 64 * k}, {"\xc4", 64 * k}, {"\xc1", 16 * k}, {"\x01", 1},
		},
	} {
		value := bytes.Repeat([]byte("abcdefg"), size)[:size]
		var want []byte
		rest := value
		for _, p := range parts {
			want, rest = append(append(want, p.header...), rest[:p.octets]...), rest[p.octets:]
		}
		direct, open := Encoder(nil), Encoder(nil)
		direct.OctetString(value)
		open.Open(func() { open.Rest(value) })
		if !bytes.Equal(direct.Bytes(), want) || !bytes.Equal(open.Bytes(), want) {
			t.Errorf("%d octets are encoded wrongly", size)
		}
		d := Decoder(want)
		if got := d.OctetString(nil); !bytes.Equal(got, value) || d.Remaining() != 0 || !bytes.Equal(want, direct.Bytes()) {
			t.Errorf("%d octets are decoded wrongly, or the input was written to", size)
		}
		d = Decoder(want[:len(want)-1])
		d.OctetString(nil)
		if !errors.Is(d.Err(), ErrTruncated) {
			t.Errorf("%d octets cut short: %v", size, d.Err())
		}
	}
}

func TestAnyRowOfValuesComesBack(t *testing.T) {
	type step func(*Codec) bool
	var steps *rapid.Generator[[]step]
	steps = rapid.SliceOfN(rapid.Custom(func(t *rapid.T) step {
		switch rapid.IntRange(0, 7).Draw(t, "kind") {
		case 0:
			b := rapid.SliceOfN(rapid.Byte(), 0, 200).Draw(t, "octets")
			return func(c *Codec) bool { return bytes.Equal(c.OctetString(b), b) }
		case 1:
			i, root := rapid.IntRange(0, 1000).Draw(t, "index"), rapid.IntRange(1, 300).Draw(t, "root")
			return func(c *Codec) bool { return c.Index(i, root) == i }
		case 2:
			inner := steps.Draw(t, "inner")
			return func(c *Codec) bool {
				ok := true
				c.Open(func() {
					for _, s := range inner {
						ok = s(c) && ok
					}
				})
				return ok
			}
		}
		hi := rapid.Uint64().Draw(t, "hi")
		v := rapid.Uint64Max(hi).Draw(t, "v")
		lo := rapid.Uint64Max(v).Draw(t, "lo")
		return func(c *Codec) bool { return c.Int(v, lo, hi) == v }
	}), 0, 5)
	rapid.Check(t, func(t *rapid.T) {
		row, e := steps.Draw(t, "row"), Encoder(nil)
		for _, s := range row {
			s(&e)
		}
		d := Decoder(e.Bytes())
		for i, s := range row {
			if !s(&d) || d.Err() != nil {
				t.Fatalf("value %d of %x: %v", i, e.Bytes(), d.Err())
			}
		}
	})
}
