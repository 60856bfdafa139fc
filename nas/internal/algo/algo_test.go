package algo

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"testing"

	"github.com/free5gc/nas/security"
	"pgregory.net/rapid"

	"github.com/covey-epc/covey/internal/check"
)

var (
	ciphers = map[uint8]func(Input, []byte){1: EEA1, 2: EEA2, 3: EEA3}
	signers = map[uint8]func(Input, []byte, int) uint32{1: EIA1, 2: EIA2, 3: EIA3}
)

// The test sets of TS 33.401 Annex C, TS 35.217 (UEA2) and TS 35.223 (ZUC).
var testSets = []struct {
	name              string
	key               string
	count             uint32
	bearer, direction uint8
	bits              int
	in, out           string
}{
	{"EEA1", "5acb1d644c0d51204ea5f1451010d852", 0xfa556b26, 0x03, 1, 120, "ad9c441f890b38c457a49d421407e8", "ba0f31300334c56b52a7497cbac046"},
	{
		"EEA2", "d3c5d592327fb11c4035c6680af8c6d1", 0x398a59b4, 0x15, 1, 253,
		"981ba6824c1bfb1ab485472029b71d808ce33e2cc3c0b5fc1f3de8a6dc66b1f0", "e9fed8a63d155304d71df20bf3e82214b20ed7dad2f233dc3c22d7bdeeed8e78",
	},
	{
		"EEA3", "173d14ba5003731d7a60049470f00a29", 0x66035492, 0x0f, 0, 193,
		"6cf65340735552ab0c9752fa6f9025fe0bd675d9005875b200", "a6c85fc66afb8533aafc2518dfe784940ee1e4b030238cc800",
	},
	{"EIA1", "2bd6459f82c5b300952c49104881ff48", 0x38a6f056, 0x1f, 0, 88, "3332346263393861373479", "731f1165"},
	{"EIA1", "7e5e94431e11d73828d739cc6ced4573", 0x36af6144, 0x18, 1, 254, "b3d3c9170a4e1632f60f861013d22d84b726b6a278d802d1eeaf1321ba5929dc", "e3259f6f"},
	{"EIA2", "2bd6459f82c5b300952c49104881ff48", 0x38a6f056, 0x18, 0, 58, "3332346263393840", "118c6eb8"},
	{"EIA2", "d3c5d592327fb11c4035c6680af8c6d1", 0x398a59b4, 0x1a, 1, 64, "484583d5afe082ae", "b93787e6"},
	{"EIA2", "7e5e94431e11d73828d739cc6ced4573", 0x36af6144, 0x18, 1, 254, "b3d3c9170a4e1632f60f861013d22d84b726b6a278d802d1eeaf1321ba5929dc", "1f60b01d"},
	{"EIA3", "00000000000000000000000000000000", 0, 0, 0, 1, "00", "c8a9595e"},
	{"EIA3", "47054125561eb2dda94059da05097850", 0x561eb2dd, 0x14, 0, 90, "000000000000000000000000", "6719a088"},
	{
		"EIA3", "c9e6cec4607c72db000aefa88385ab0a", 0xa94059da, 0x0a, 1, 577,
		"983b41d47d780c9e1ad11d7eb70391b1de0b35da2dc62f83e7b78d6306ca0ea07e941b7be91348f9fcb170e2217fecd9" +
			"7f9f68adb16e5d7d21e569d280ed775cebde3f4093c5388100", "fae8ff0b",
	},
}

func TestPublishedSets(t *testing.T) {
	for _, s := range testSets {
		key := check.Hex(s.key)
		b := check.Hex(s.in)
		in, n := Input{[16]byte(key), s.count, s.bearer, s.direction}, s.name[3]-'0'
		if s.name[:3] == "EEA" {
			ciphers[n](in, b)
			b[len(b)-1] &= 0xff << (8*len(b) - s.bits)
		} else {
			b = binary.BigEndian.AppendUint32(nil, signers[n](in, b, s.bits))
		}
		if got := hex.EncodeToString(b); got != s.out {
			t.Errorf("%s of %d bits is %s, want %s", s.name, s.bits, got, s.out)
		}
	}
}

func TestAgreesWithFree5GC(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		in := Input{
			[16]byte(rapid.SliceOfN(rapid.Byte(), 16, 16).Draw(t, "key")), rapid.Uint32().Draw(t, "count"),
			rapid.Uint8Max(31).Draw(t, "bearer"), rapid.Uint8Max(1).Draw(t, "direction"),
		}
		size := rapid.IntRange(1, 300).Draw(t, "size") // its EIA1 cannot take an empty message
		message := rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "message")
		for n := range ciphers {
			got, want := bytes.Clone(message), bytes.Clone(message)
			ciphers[n](in, got)
			if err := security.NASEncrypt(n, in.Key, in.Count, in.Bearer, in.Direction, want); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("EEA%d is %x, want %x (%v)", n, got, want, err)
			}
			mac, err := security.NASMacCalculate(n, in.Key, in.Count, in.Bearer, in.Direction, message)
			if got := signers[n](in, message, 8*size); err != nil || got != binary.BigEndian.Uint32(mac) {
				t.Fatalf("EIA%d is %08x, want %x (%v)", n, got, mac, err)
			}
		}
	})
}

func Benchmark64Octets(b *testing.B) {
	message := make([]byte, 64)
	for n := uint8(1); n <= 3; n++ {
		b.Run(fmt.Sprint("EEA", n), func(b *testing.B) {
			for b.Loop() {
				ciphers[n](Input{}, message)
			}
		})
		b.Run(fmt.Sprint("EIA", n), func(b *testing.B) {
			for b.Loop() {
				signers[n](Input{}, message, 8*len(message))
			}
		})
	}
}
