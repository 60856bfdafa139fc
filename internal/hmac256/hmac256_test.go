package hmac256

import (
	"crypto/hmac"
	"crypto/sha256"
	"testing"

	"pgregory.net/rapid"
)

func TestAgreesWithTheStandardLibrary(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.SampledFrom([]int{0, 16, 32, 63, 64, 65, 200}).Draw(t, "size")
		key := rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "key")
		parts := rapid.SliceOf(rapid.SliceOf(rapid.Byte())).Draw(t, "parts")
		want := hmac.New(sha256.New, key)
		for _, part := range parts {
			want.Write(part)
		}
		if got := Sum(key, parts...); !hmac.Equal(got[:], want.Sum(nil)) {
			t.Fatalf("got %x, want %x", got, want.Sum(nil))
		}
	})
}

func BenchmarkSum(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		var key, message [32]byte
		Sum(key[:], message[:])
	}
}
