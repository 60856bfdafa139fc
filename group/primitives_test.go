package group

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/covey-epc/covey/internal/conf"
)

func TestChannel(t *testing.T) {
	gateway, network := NewGatewayChannel(nil, 7, TransportKey{1}), NewNetworkChannel(nil, 7, TransportKey{1})
	up, down := gateway.Seal(nil, []byte("up")), network.Seal(nil, []byte("down"))
	if id, _ := ChannelOf(up); id != 7 || string(must(network.Open(up))) != "up" || string(must(gateway.Open(down))) != "down" {
		t.Error("the two ends disagree")
	}
	_, err := gateway.Open(up)
	expectError(t, "a reflected datagram", err, ErrForged)
	_, err = network.Open(NewGatewayChannel(nil, 8, TransportKey{1}).Seal(nil, nil))
	expectError(t, "another gateway's datagram", err, ErrForged)
	for i := range up {
		changed := bytes.Clone(up)
		changed[i] ^= 1
		for _, b := range [][]byte{changed, up[:i]} {
			_, err = network.Open(b)
			expectError(t, "a changed datagram", err, ErrForged)
		}
	}
}

// The vector is that of RFC 7748 6.1.
func TestEphemeral(t *testing.T) {
	alice := NewEphemeral(bytes.NewReader(unspell("77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a")))
	z := must(alice.Agree(Share(unspell("de9edb7d7b7dc1b4d35b61c2ece435373f8343c85b78674dadfc7e146f882b4f"))))
	if alice.Share() != Share(unspell("8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a")) ||
		z != Secret(unspell("4a5d9d5ba4ce2de1728e3bf480350f25e07e21c947d19e3376f09b3c1e161742")) {
		t.Errorf("share %x, secret %x", alice.Share(), z[:])
	}
	for _, lowOrder := range []Share{{}, {1}} {
		_, err := alice.Agree(lowOrder)
		expectError(t, "a point of low order", err, ErrForged)
	}
}

func TestText(t *testing.T) {
	var id ID
	if err := id.UnmarshalText(must(gid.MarshalText())); err != nil || id != gid || id.Home().String() != "001/01" {
		t.Errorf("got %v, %v", id, err)
	}
	var key TransportKey
	if err := key.UnmarshalText(bytes.Repeat([]byte("0a"), 32)); err != nil || key[31] != 10 {
		t.Errorf("got %v", err)
	}
	if key.UnmarshalText([]byte("ffff")) == nil || key[0] != 10 || id.UnmarshalText([]byte("00f11001020304zz")) == nil {
		t.Error("bad text was taken")
	}
}

func TestCodePoints(t *testing.T) {
	expectError(t, "the defaults", DefaultCodePoints().Validate(), nil)
	for key, spoil := range map[string]func(*CodePoints){
		"enterprise":    func(c *CodePoints) { c.Enterprise = 1 << 16 },
		"nas_iei":       func(c *CodePoints) { c.NASIEI = 0x78 },
		"nas_container": func(c *CodePoints) { c.NASContainer = 1 },
	} {
		c := DefaultCodePoints()
		spoil(&c)
		if err, ok := errors.AsType[*conf.Error](c.Validate()); !ok || err.Key != key {
			t.Errorf("%s: got %v", key, err)
		}
	}
}

func fullPage() (*Resolver, []Entry) {
	r, entries := new(Resolver), make([]Entry, PageSize)
	for i := range entries {
		kp := PseudonymKey{byte(i)}
		r.Add(i, kp)
		entries[i] = NewEntry(kp, Slot(i), NewNonce(nil))
	}
	return r, entries
}

func TestResolverInAnyOrder(t *testing.T) {
	r, entries := fullPage()
	random := rand.New(rand.NewPCG(1, 2))
	for _, want := range append(random.Perm(PageSize), 7, 7, 255, 0, 7, 3) {
		if got, ok := r.Resolve(entries[want]); !ok || got != want {
			t.Fatalf("member %d resolved to %d, %v", want, got, ok)
		}
	}
	if _, ok := r.Resolve(Entry{}); ok {
		t.Error("junk resolved")
	}
}

func TestHotPathsDoNotAllocate(t *testing.T) {
	r, entries := fullPage()
	c := Context{Round{Net: lte}, entries[9]}
	if n := testing.AllocsPerRun(10, func() {
		r.Resolve(c.Entry)
		NewTag8(F(DeriveRun(GrantKey{}, c, 1, Nonce{}), "kasme"), "up")
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkResolve(b *testing.B) {
	r, entries := fullPage()
	b.Run("storm", func(b *testing.B) {
		var orders []int
		for range 64 {
			orders = append(orders, rand.Perm(PageSize)...)
		}
		for i := 0; b.Loop(); i++ {
			r.Resolve(entries[orders[i%len(orders)]])
		}
	})
	b.Run("junk", func(b *testing.B) {
		for b.Loop() {
			r.Resolve(Entry{})
		}
	})
}
