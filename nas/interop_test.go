//go:build interop

package nas

import (
	"net/netip"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/capture"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/trace"
)

// overS1 returns m as a peer would see it: protected, in an S1AP message.
func overS1(m Message) []byte {
	// Wireshark takes the private IE for extraneous data.
	standard := reflect.New(reflect.TypeOf(m).Elem())
	standard.Elem().Set(reflect.ValueOf(m).Elem())
	if envelope := standard.Elem().FieldByName("Envelope"); envelope.IsValid() {
		envelope.SetZero()
	}
	pdu := check.Must(Append(nil, standard.Interface().(Message)))
	if s := newContext(EEA0, EIA2); pdu[0] != serviceRequest {
		pdu = check.Must(s.Protect(nil, Integrity, pdu, direction(m)))
	}
	if direction(m) == Uplink {
		return check.Must(s1ap.Append(nil, &s1ap.UplinkNASTransport{NAS: pdu, TAI: tais[0], ECGI: eps.ECGI{PLMN: plmn}}))
	}
	return check.Must(s1ap.Append(nil, &s1ap.DownlinkNASTransport{NAS: pdu}))
}

func TestInteropWiresharkReadsEverySample(t *testing.T) {
	file := filepath.Join(t.TempDir(), "nas.pcap")
	w := check.Must(capture.Create(file))
	enb, mme := netip.MustParseAddrPort("127.0.0.1:36412"), netip.MustParseAddrPort("127.0.0.2:36412")
	for _, s := range samples {
		w.Packet(trace.Packet{Link: trace.S1, Local: mme, Remote: enb, Data: overS1(s.message)})
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	tshark := testenv.NewTshark(t, file)
	if malformed := tshark.Malformed(); malformed != nil {
		t.Error(malformed)
	}
	frames := strings.Split(strings.ToLower(tshark.Run("-O", "s1ap,nas-eps")), "\nframe ")
	if len(frames) != len(samples) {
		t.Fatalf("%d frames for %d samples", len(frames), len(samples))
	}
	for i, s := range samples {
		for _, want := range append(s.shows, Name(s.message)) {
			if !strings.Contains(frames[i], strings.ToLower(want)) {
				t.Errorf("%s does not show %q", Name(s.message), want)
			}
		}
		if strings.Contains(frames[i], "expert info") {
			t.Errorf("%s draws a remark:\n%s", Name(s.message), frames[i])
		}
	}
}
