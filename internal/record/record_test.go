package record

import (
	"encoding/hex"
	"errors"
	"math/rand"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"testing/quick"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/eps/epstest"
	"github.com/covey-epc/covey/internal/check"
)

type point struct {
	X int64
	Y string
}

func describePoint(c *Coder, p *point) {
	Number(c, 1, &p.X)
	Text(c, 2, &p.Y)
}

type sample struct {
	Small  uint8
	Flag   bool
	Key    [4]byte
	Raw    []byte
	One    point
	Points []point
}

func (s *sample) describe(c *Coder) {
	Number(c, 1, &s.Small)
	Bool(c, 2, &s.Flag)
	Array(c, 3, s.Key[:])
	Bytes(c, 4, &s.Raw)
	Struct(c, 5, &s.One, describePoint)
	List(c, 20, &s.Points, describePoint)
}

func encode(describe func(*Coder)) []byte { return new(Coder).Encode(describe) }

// The three examples of "Encoding" in the documentation of Protocol Buffers, as one message.
func TestTheBytesAreThoseOfProtocolBuffers(t *testing.T) {
	a, b, inner := uint32(150), "testing", point{X: 150}
	got := encode(func(c *Coder) {
		Number(c, 1, &a)
		Text(c, 2, &b)
		Struct(c, 3, &inner, describePoint)
	})
	if want := "089601" + "120774657374696e67" + "1a03089601"; hex.EncodeToString(got) != want {
		t.Errorf("got %x, want %s", got, want)
	}
}

func TestWhatIsWrittenIsRead(t *testing.T) {
	same := func(in, out sample) bool {
		if len(in.Raw) == 0 {
			in.Raw = nil
		}
		in.Points = append(in.Points, point{}, point{Y: strings.Repeat("long", 5000)})
		for n := 124; n < 128; n++ { // around the size at which a length takes two bytes
			in.Points = append(in.Points, point{Y: strings.Repeat("y", n)})
		}
		return Decode(encode(in.describe), out.describe) == nil && reflect.DeepEqual(in, out)
	}
	if err := quick.Check(same, &quick.Config{Rand: rand.New(rand.NewSource(1))}); err != nil {
		t.Error(err)
	}
}

func TestFieldsMayComeAndGo(t *testing.T) {
	full := sample{Small: 1, Flag: true, Raw: []byte{2}, One: point{3, "y"}, Points: []point{{X: 4}}}
	var flag bool
	var x int64
	fewer := func(c *Coder) {
		Bool(c, 2, &flag)
		Struct(c, 5, &x, func(c *Coder, x *int64) { Number(c, 1, x) })
	}
	if err := Decode(encode(full.describe), fewer); err != nil || !flag || x != 3 {
		t.Errorf("a description with fewer fields read %v and %d: %v", flag, x, err)
	}
	if err := Decode(encode(fewer), full.describe); err != nil || !reflect.DeepEqual(full, sample{Flag: true, One: point{X: 3}}) {
		t.Errorf("a description with more fields read %+v: %v", full, err)
	}
}

func TestMalformedRecordsAreRefused(t *testing.T) {
	for what, text := range map[string]string{
		"a number that is too large": "088002",
		"a cut number":               "0880",
		"another wire type":          "0a00",
		"an array of another size":   "1a020102",
		"a length past the end":      "2205ff",
		"a fault inside a struct":    "2a0108",
		"a fault in an unknown tag":  "f201ff",
		"tag zero":                   "0000",
	} {
		b := check.Hex(text)
		if err := Decode(b, new(sample).describe); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s gives %v", what, err)
		}
	}
}

func TestATagMayNotRepeat(t *testing.T) {
	defer func() {
		if recover() == nil {
			t.Error("a description with one tag twice was taken")
		}
	}()
	encode(func(c *Coder) {
		Bool(c, 1, new(bool))
		Bool(c, 1, new(bool))
	})
}

// fill sets every field, so that one which a description lacks is missed.
func fill(v reflect.Value) {
	switch {
	case v.Type() == reflect.TypeFor[netip.Addr]():
		v.Set(reflect.ValueOf(netip.MustParseAddr("192.0.2.1")))
	case v.Type() == reflect.TypeFor[eps.Routes](): // which no MME is told
	case v.Kind() == reflect.Struct:
		for _, field := range v.Fields() {
			fill(field)
		}
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		fill(v.Index(0))
	case v.Kind() == reflect.String:
		v.SetString("7")
	case v.Kind() == reflect.Bool:
		v.SetBool(true)
	case v.CanInt():
		v.SetInt(7)
	default:
		v.SetUint(7)
	}
}

func keepsEveryField[T any](t *testing.T, describe func(*Coder, *T)) {
	var in, out T
	fill(reflect.ValueOf(&in).Elem())
	err := Decode(encode(func(c *Coder) { describe(c, &in) }), func(c *Coder) { describe(c, &out) })
	if err != nil || !reflect.DeepEqual(in, out) {
		t.Errorf("%T: wrote %+v, and read %+v: %v", in, in, out, err)
	}
}

func TestDescriptionsKeepEveryField(t *testing.T) {
	keepsEveryField[eps.Subscription](t, Subscription)
	keepsEveryField[eps.QoS](t, QoS)
	keepsEveryField[eps.Tunnel](t, Tunnel)
}

func FuzzDecode(f *testing.F) {
	f.Add(encode((&sample{Small: 1, Raw: []byte{2}, One: point{-3, "y"}, Points: []point{{}, {X: 4}}}).describe))
	f.Fuzz(func(t *testing.T, b []byte) {
		var first, second sample
		if Decode(b, first.describe) != nil {
			return
		}
		again := encode(first.describe)
		if err := Decode(again, second.describe); err != nil || string(encode(second.describe)) != string(again) {
			t.Errorf("%+v is read back as %+v: %v", first, second, err)
		}
	})
}

func TestEveryFieldOfASubscriptionIsRecorded(t *testing.T) {
	epstest.Carries(t, "the MME's state: see internal/record/eps.go", func(_, after eps.Subscription) (got eps.Subscription, err error) {
		b := new(Coder).Encode(func(c *Coder) { Subscription(c, &after) })
		err = Decode(b, func(c *Coder) { Subscription(c, &got) })
		return got, err
	})
}
