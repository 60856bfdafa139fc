package eapradius

import (
	"bytes"
	"testing"

	"layeh.com/radius"
	"layeh.com/radius/rfc2869"

	"github.com/covey-epc/covey/eap"
)

// The attributes are sealed as a peer that has the secret would, so that they
// get past the authenticators.
func FuzzAttributes(f *testing.F) {
	secret := []byte("testing123")
	request, _ := Seal(&radius.Packet{Code: radius.CodeAccessRequest, Secret: secret})
	accept := &radius.Packet{Code: radius.CodeAccessAccept, Secret: secret}
	AddEAP(accept, make([]byte, 2*maxValue))
	if err := AddMSK(accept, eap.Key{1}); err != nil {
		f.Fatal(err)
	}
	seed, _ := accept.MarshalBinary()
	f.Add(seed[headerSize:])
	f.Add(request[headerSize:])
	accept.Attributes = accept.Attributes[:len(accept.Attributes)-1] // half of the MSK
	seed, _ = accept.MarshalBinary()
	f.Add(seed[headerSize:])
	f.Fuzz(func(t *testing.T, b []byte) {
		if _, err := OpenReply(b, request, []byte("another secret")); err == nil {
			t.Error("a reply opens without the secret")
		}
		attributes, err := radius.ParseAttributes(b)
		if err != nil {
			return
		}
		sent := &radius.Packet{Code: radius.CodeAccessAccept, Secret: secret, Attributes: attributes}
		reply, err := Seal(sent)
		if err != nil {
			return
		}
		_, repeated := sent.Lookup(rfc2869.MessageAuthenticator_Type)
		got, err := OpenReply(reply, request, secret)
		if repeated != (err != nil) {
			t.Fatalf("with a second Message-Authenticator %v, the error is %v", repeated, err)
		}
		want, _ := EAP(sent)
		if packet, _ := EAP(got); !bytes.Equal(packet, want) {
			t.Errorf("the EAP packet is %x, want %x", packet, want)
		}
		if msk, err := MSK(got); err != nil && msk != (eap.Key{}) {
			t.Error("half a key comes with the error")
		}
	})
}
