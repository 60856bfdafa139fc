package diametertest

import (
	"net/netip"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/internal/capture"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/trace"
)

// Exchange is a sample request and its answer.
type Exchange struct {
	Request diameter.RequestBody
	Answer  diameter.Body
}

// Decoder is an application's Decode function.
type Decoder func(*diameter.Message) (diameter.Body, error)

// Encode returns a whole message with body.
func Encode(command diameter.Command, flags diameter.Flags, body diameter.Body, x diameter.Extensions) []byte {
	m := diameter.Message{
		Command: command, Flags: flags | diameter.FlagProxiable, SessionID: []byte("a;1"), Result: diameter.Success,
		Origin: diameter.Address{Host: "a." + Realm, Realm: Realm},
	}
	if m.IsRequest() {
		m.Destination.Realm = Realm
	}
	return m.Append(nil, body, x)
}

func each(exchanges []Exchange, f func(body diameter.Body, wire []byte)) {
	for _, e := range exchanges {
		f(e.Request, Encode(e.Request.Command(), diameter.FlagRequest, e.Request, diameter.Extensions{}))
		f(e.Answer, Encode(e.Request.Command(), 0, e.Answer, diameter.Extensions{}))
	}
}

// Read parses and decodes a message.
func (decode Decoder) Read(wire []byte) (*diameter.Message, diameter.Body, error) {
	m, err := diameter.Parse(wire, diameter.Extensions{})
	if err != nil {
		return nil, nil, err
	}
	body, err := decode(m)
	return m, body, err
}

// RoundTrip checks that each sample decodes to what was encoded.
func RoundTrip(t *testing.T, exchanges []Exchange, decode Decoder) {
	each(exchanges, func(want diameter.Body, wire []byte) {
		if _, got, err := decode.Read(wire); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%T: %v\n got %+v\nwant %+v", want, err, got, want)
		}
	})
}

// Fuzz checks that nothing panics, and that what decodes can be sent on.
func Fuzz(f *testing.F, exchanges []Exchange, decode Decoder) {
	each(exchanges, func(_ diameter.Body, wire []byte) { f.Add(wire) })
	f.Fuzz(func(t *testing.T, wire []byte) {
		if m, body, err := decode.Read(wire); err == nil {
			if _, _, err := decode.Read(m.Append(nil, body, diameter.Extensions{})); err != nil {
				t.Errorf("%T does not decode after it is encoded again: %v", body, err)
			}
		}
	})
}

// Dissect checks that tshark finds the samples well formed, and prints each of phrases for them.
func Dissect(t *testing.T, exchanges []Exchange, phrases ...string) {
	path := filepath.Join(t.TempDir(), "samples.pcap")
	w, err := capture.Create(path)
	if err != nil {
		t.Fatal(err)
	}
	client, server := netip.MustParseAddrPort("127.0.0.2:50000"), netip.MustParseAddrPort("127.0.0.8:3868")
	each(exchanges, func(_ diameter.Body, wire []byte) {
		w.Packet(trace.Packet{Link: trace.S6a, Sent: diameter.Flags(wire[4])&diameter.FlagRequest != 0, Local: client, Remote: server, Data: wire})
	})
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	tshark := testenv.NewTshark(t, path)
	if bad, n := tshark.Malformed(), tshark.Count("diameter"); len(bad) > 0 || n != 2*len(exchanges) {
		t.Errorf("of %d messages, tshark finds %d, and these malformed: %q", 2*len(exchanges), n, bad)
	}
	text := tshark.Run("-O", "diameter")
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Errorf("tshark does not print %q", phrase)
		}
	}
	if t.Failed() {
		t.Log(text)
	}
}
