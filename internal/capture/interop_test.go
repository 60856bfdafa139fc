//go:build interop

package capture_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/covey-epc/covey/internal/capture"
	"github.com/covey-epc/covey/internal/capture/capturetest"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/trace"
)

func TestInteropReaderAgreesWithTshark(t *testing.T) {
	protocols := []capture.Protocol{capture.S1AP, capture.NGAP, capture.Diameter, capture.GTPC}
	for _, path := range capturetest.Files(t, "*.pcap") {
		var want, got []string
		// Each of these fields occurs once in a message.
		for _, row := range testenv.NewTshark(t, path).Fields("!icmp", "frame.number", "s1ap.S1AP_PDU", "ngap.NGAP_PDU", "diameter.hopbyhopid", "gtpv2.seq") {
			for i, p := range protocols {
				for range strings.FieldsFuncSeq(row[i+1], func(r rune) bool { return r == ',' }) {
					want = append(want, fmt.Sprint(row[0], " ", p))
				}
			}
		}
		messages, err := capture.ReadFile(path)
		for _, m := range messages {
			if slices.Contains(protocols, m.Protocol) {
				got = append(got, fmt.Sprint(m.Packet, " ", m.Protocol))
			}
		}
		if err != nil || len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("%s: %v\n got %v\nwant %v", path, err, got, want)
		}
	}
}

func TestInteropTsharkCountsWhatWasWritten(t *testing.T) {
	path := filepath.Join(t.TempDir(), "out.pcap")
	w, err := capture.Create(path)
	if err != nil {
		t.Fatal(err)
	}
	// An S1 Setup Failure, an X2 Setup Failure, a watchdog, an Echo Request and an Access-Reject.
	samples := map[trace.Link][]byte{
		trace.S1:        {0x40, 17, 0, 8, 0, 0, 1, 0, 2, 0x40, 1, 0x45},
		trace.X2:        {0x40, 6, 0, 8, 0, 0, 1, 0, 5, 0x40, 1, 0x64},
		trace.S6a:       watchdog(40),
		trace.S11:       {0x40, 1, 0, 9, 0, 0, 1, 0, 3, 0, 1, 0, 7},
		trace.RADIUS:    append([]byte{3, 1, 0, 20}, make([]byte, 16)...),
		trace.Capillary: []byte("hello"),
	}
	const flows, each = 30, 4
	hosts := []netip.Addr{netip.MustParseAddr("127.0.0.1"), netip.MustParseAddr("127.0.0.2"), netip.IPv6Loopback()}
	for i := range flows * each {
		host := hosts[i%flows%3]
		for link, data := range samples {
			w.Packet(trace.Packet{
				Link: link, Sent: i/flows%2 == 1, Stream: uint16(i % 7), Data: data,
				Local: netip.AddrPortFrom(host, 40000), Remote: netip.AddrPortFrom(host, uint16(34960+i%flows/3)),
			})
		}
	}
	for _, size := range []int{60_000, 150_000} {
		w.Packet(trace.Packet{Link: trace.SWx, Data: watchdog(size)})
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	shark := testenv.NewTshark(t, path, "-o", "udp.check_checksum:TRUE", "-o", "sctp.tsn_analysis:TRUE")
	if bad := shark.Malformed(); len(bad) > 0 {
		t.Errorf("malformed: %q", bad)
	}
	for filter, want := range map[string]int{
		"s1ap || x2ap || gtpv2 || radius":                       4 * flows * each,
		"diameter.cmd.code == 280":                              flows*each + 2,
		"udp.port == 36499 && data.len == 5":                    flows * each,
		"sctp.retransmission":                                   0,
		"sctp.checksum.status == 1 || udp.checksum.status == 1": len(samples)*flows*each + 1 + 3,
	} {
		if got := shark.Count(filter); got != want {
			t.Errorf("%s: %d packets, want %d", filter, got, want)
		}
	}
}

// Wireshark guesses at UDP that it has no dissector for, and calls its wrong guesses malformed.
func TestInteropCapillaryIsNotGuessedAt(t *testing.T) {
	path := filepath.Join(t.TempDir(), "out.pcap")
	w, err := capture.Create(path)
	check.NoError(t, err)
	const count = 20_000
	random := rand.NewChaCha8([32]byte{})
	for i := range count {
		data := make([]byte, 1+i%97)
		_, _ = random.Read(data)
		w.Packet(trace.Packet{Link: trace.Capillary, Remote: netip.AddrPortFrom(netip.IPv6Loopback(), uint16(3*i)), Data: data})
	}
	check.NoError(t, w.Close())
	if got := testenv.NewTshark(t, path).Count(`frame.protocols == "raw:ipv6:udp:data"`); got != count {
		t.Errorf("%d of %d packets are left as data", got, count)
	}
}
