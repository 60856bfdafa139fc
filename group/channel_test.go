package group

import (
	"bytes"
	"crypto/rand"
	"testing"
)

func FuzzChannel(f *testing.F) {
	up, down := NewGatewayChannel(rand.Reader, 1, TransportKey{1}), NewNetworkChannel(rand.Reader, 1, TransportKey{1})
	f.Add([]byte{0, 0, 0, 1})
	f.Add(down.Seal(nil, []byte("reflected")))
	f.Fuzz(func(t *testing.T, b []byte) {
		if _, err := down.Open(b); err == nil {
			t.Error("a datagram opens that the gateway did not seal")
		}
		if got, err := down.Open(up.Seal(nil, b)); err != nil || !bytes.Equal(got, b) {
			t.Errorf("%x comes out as %x, %v", b, got, err)
		}
	})
}
