// Package aptest holds the checks that the tests of S1AP and X2AP share.
package aptest

import (
	"bytes"
	"errors"
	"net/netip"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/covey-epc/covey/internal/capture"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/trace"
)

// Sample is a message, and what tshark must find in it: "field=value" for each
// of several fields, named without the protocol's prefix unless they have a dot.
type Sample[M any] struct {
	Message M
	Fields  string
}

// Suite is a codec and samples of its messages.
type Suite[M any] struct {
	Link    trace.Link
	Append  func([]byte, M) ([]byte, error)
	Decode  func([]byte) (M, error)
	Name    func(M) string
	Samples []Sample[M]
}

// PDU encodes m or fails the test.
func (s Suite[M]) PDU(t testing.TB, m M) []byte {
	t.Helper()
	b, err := s.Append(nil, m)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// RoundTrip checks that each sample decodes to itself, is appended after what
// the buffer holds, and is refused when cut short. It also checks that the
// samples cover each of the named messages.
func (s Suite[M]) RoundTrip(t *testing.T, names []string) {
	for _, sample := range s.Samples {
		name, b := s.Name(sample.Message), s.PDU(t, sample.Message)
		names = slices.DeleteFunc(names, func(n string) bool { return n == name })
		if got, err := s.Decode(b); err != nil || !reflect.DeepEqual(got, sample.Message) {
			t.Errorf("%s: got %+v, %v\nwant %+v", name, got, err, sample.Message)
		}
		dirty := bytes.Repeat([]byte{0xff}, len(b)+100)
		if got, _ := s.Append(dirty[:3], sample.Message); !bytes.Equal(got, append([]byte{0xff, 0xff, 0xff}, b...)) {
			t.Errorf("%s differs in a buffer that was used before", name)
		}
		for n := 0; n < len(b); n += 1 + n/200 {
			if _, err := s.Decode(b[:n]); err == nil {
				t.Errorf("%s decodes from %d of its %d octets", name, n, len(b))
			}
		}
	}
	if len(names) > 0 {
		t.Errorf("no sample of %v", names)
	}
}

// Fuzz runs the check of survives, starting from the samples.
func (s Suite[M]) Fuzz(f *testing.F) {
	for _, b := range s.short(f) {
		f.Add(b)
	}
	f.Fuzz(s.survives)
}

// FlipBits runs that check on the samples with each one bit changed.
func (s Suite[M]) FlipBits(t *testing.T) {
	for _, b := range s.short(t) {
		for bit := range 8 * len(b) {
			b[bit/8] ^= 1 << (bit % 8)
			s.survives(t, b)
			b[bit/8] ^= 1 << (bit % 8)
		}
	}
}

func (s Suite[M]) short(t testing.TB) (pdus [][]byte) {
	for _, sample := range s.Samples {
		if b := s.PDU(t, sample.Message); len(b) < 1000 {
			pdus = append(pdus, b)
		}
	}
	return pdus
}

// survives checks that an input is either a message that survives a round
// trip, or an error whose answer can be sent.
func (s Suite[M]) survives(t *testing.T, in []byte) {
	m, err := s.Decode(in)
	if err != nil {
		var e interface{ Answer() M }
		if !errors.As(err, &e) {
			t.Fatalf("%x: untyped error: %v", in, err)
		}
		m = e.Answer()
		if reflect.ValueOf(m).IsValid() {
			s.PDU(t, m)
		}
		return
	}
	out, err := s.Append(nil, m)
	if err != nil {
		return // it lacks a mandatory IE that a receiver may do without
	}
	if again, err := s.Decode(out); err != nil || !reflect.DeepEqual(again, m) {
		t.Fatalf("%x: %+v came back as %+v, %v", in, m, again, err)
	}
}

// Tshark checks that tshark names every sample as we do, finds its fields, and
// has no complaint.
func (s Suite[M]) Tshark(t *testing.T) {
	protocol := string(s.Link) + "ap"
	qualify := func(field string) string {
		if strings.Contains(field, ".") {
			return field
		}
		return protocol + "." + field
	}
	fields := []string{"_ws.expert.message", "_ws.malformed", "_ws.col.Info"}
	for _, sample := range s.Samples {
		for want := range strings.FieldsSeq(sample.Fields) {
			if field, _, _ := strings.Cut(want, "="); !slices.Contains(fields, qualify(field)) {
				fields = append(fields, qualify(field))
			}
		}
	}
	rows := Fields(t, s.record(t), protocol, fields...)
	if len(rows) != len(s.Samples) {
		t.Fatalf("tshark read %d of %d messages", len(rows), len(s.Samples))
	}
	for i, row := range rows {
		name := s.Name(s.Samples[i].Message)
		// tshark rightly notes that it cannot read a private IE.
		if row[0] != "" && name != "PrivateMessage" || row[1] != "" || !strings.Contains(row[2], name) {
			t.Errorf("%s: tshark says %q", name, row[:3])
		}
		for want := range strings.FieldsSeq(s.Samples[i].Fields) {
			field, value, _ := strings.Cut(want, "=")
			if got := row[slices.Index(fields, qualify(field))]; got != value {
				t.Errorf("%s: %s is %q, want %q", name, field, got, value)
			}
		}
	}
}

func (s Suite[M]) record(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "samples.pcap")
	w := check.Must(capture.Create(path))
	for _, sample := range s.Samples {
		w.Packet(trace.Packet{
			Link: s.Link, Sent: true, Data: s.PDU(t, sample.Message),
			Local: netip.MustParseAddrPort("127.0.0.1:5000"), Remote: netip.MustParseAddrPort("127.0.0.2:5001"),
		})
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return path
}

// Fields returns tshark's values of some fields, for each packet that matches filter.
func Fields(t *testing.T, path, filter string, fields ...string) (rows [][]string) {
	t.Helper()
	cmd := exec.Command(testenv.Packaged(t, "tshark"), "-n", "-r", path, "-Y", filter, "-T", "fields")
	for _, field := range fields {
		cmd.Args = append(cmd.Args, "-e", field)
	}
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("tshark: %v: %s", err, &stderr)
	}
	for line := range strings.Lines(string(out)) {
		rows = append(rows, strings.Split(strings.TrimSuffix(line, "\n"), "\t"))
	}
	return rows
}
