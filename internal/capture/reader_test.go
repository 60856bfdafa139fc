package capture_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/covey-epc/covey/internal/capture"
	"github.com/covey-epc/covey/internal/capture/capturetest"
	"github.com/covey-epc/covey/internal/check"
)

var be = binary.BigEndian

func readAll(file []byte) (all []capture.Message, err error) {
	r, err := capture.NewReader(bytes.NewReader(file))
	for err == nil {
		var m capture.Message
		m, err = r.Next()
		if err == nil {
			all = append(all, m)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return all, err
}

func serialize(stack ...gopacket.SerializableLayer) []byte {
	buf := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true}, stack...); err != nil {
		panic(err)
	}
	return buf.Bytes()
}

func ipv4(proto layers.IPProtocol, b []byte) []byte {
	return serialize(&layers.IPv4{Version: 4, Protocol: proto, SrcIP: net.IP{10, 0, 0, 1}, DstIP: net.IP{10, 0, 0, 2}}, gopacket.Payload(b))
}

func ipv6(proto layers.IPProtocol, b []byte) []byte {
	return serialize(&layers.IPv6{Version: 6, NextHeader: proto, SrcIP: net.IPv6loopback, DstIP: net.IPv6loopback}, gopacket.Payload(b))
}

func udp(port layers.UDPPort, b []byte) []byte {
	return serialize(&layers.UDP{SrcPort: 5, DstPort: port}, gopacket.Payload(b))
}

func tcp(seq uint32, b []byte) []byte {
	return ipv4(layers.IPProtocolTCP, serialize(&layers.TCP{SrcPort: 5, DstPort: 3868, Seq: seq, SYN: b == nil}, gopacket.Payload(b)))
}

// sctp returns a packet with its checksum.
func sctp(port layers.SCTPPort, chunks ...[]byte) []byte {
	b := serialize(&layers.SCTP{SrcPort: 5, DstPort: port, VerificationTag: 1}, gopacket.Payload(slices.Concat(chunks...)))
	binary.LittleEndian.PutUint32(b[8:], crc32.Checksum(b, crc32.MakeTable(crc32.Castagnoli)))
	return b
}

// data returns a DATA chunk. Its flags are 2 to begin a message, and 1 to end one.
func data(tsn uint32, flags byte, ppid uint32, text string) []byte {
	b := be.AppendUint32(be.AppendUint16([]byte{0, flags}, uint16(16+len(text))), tsn)
	return slices.Concat(be.AppendUint64(b, uint64(ppid)), []byte(text), make([]byte, -len(text)&3))
}

var when = time.Unix(1_700_000_000, 123_000)

func writeFrames(t testing.TB, write func(gopacket.CaptureInfo, []byte) error, frames [][]byte) {
	for _, f := range frames {
		check.NoError(t, write(gopacket.CaptureInfo{Timestamp: when, CaptureLength: len(f), Length: len(f)}, f))
	}
}

func pcap(t testing.TB, link layers.LinkType, frames ...[]byte) []byte {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	check.NoError(t, w.WriteFileHeader(65535, link))
	writeFrames(t, w.WritePacket, frames)
	return file.Bytes()
}

func pcapng(t testing.TB, link layers.LinkType, frames ...[]byte) []byte {
	var file bytes.Buffer
	w, err := pcapgo.NewNgWriter(&file, link)
	check.NoError(t, err)
	writeFrames(t, w.WritePacket, frames)
	check.NoError(t, w.Flush())
	return file.Bytes()
}

var formats = map[string]func(testing.TB, layers.LinkType, ...[]byte) []byte{"pcap": pcap, "pcapng": pcapng}

func TestFormatsAndLinks(t *testing.T) {
	const ip4, ip6 = "\x08\x00", "\x86\xdd"
	zeros := func(n int) string { return string(make([]byte, n)) }
	for name, format := range formats {
		for _, c := range []struct {
			link   layers.LinkType
			header string
			ip     func(layers.IPProtocol, []byte) []byte
		}{
			{layers.LinkTypeEthernet, zeros(12) + ip4, ipv4},
			{layers.LinkTypeEthernet, zeros(12) + "\x81\x00\x00\x07" + ip6, ipv6},
			{layers.LinkTypeNull, "\x02\x00\x00\x00", ipv4},
			{layers.LinkTypeLoop, "\x00\x00\x00\x18", ipv6},
			{layers.LinkTypeLinuxSLL, zeros(14) + ip4, ipv4},
			{layers.LinkTypeLinuxSLL2, ip6 + zeros(18), ipv6},
			{layers.LinkTypeRaw, "", ipv6},
		} {
			frame := slices.Concat([]byte(c.header), c.ip(layers.IPProtocolUDP, udp(2152, []byte("x"))), []byte("trailer"))
			got, err := readAll(format(t, c.link, frame))
			if err != nil || len(got) != 1 || string(got[0].Data) != "x" || got[0].Protocol != capture.GTPU || !got[0].Time.Equal(when) {
				t.Errorf("%s, %v: %+v, %v", name, c.link, got, err)
			}
		}
	}
}

type scene struct {
	name    string
	packets [][]byte
	want    string
}

func scenes() []scene {
	s1 := func(chunks ...[]byte) []byte { return ipv4(layers.IPProtocolSCTP, sctp(36412, chunks...)) }
	sack := append([]byte{3, 0, 0, 16}, make([]byte, 12)...)
	a, b := watchdog(40), watchdog(32)
	datagram := udp(1812, []byte("0123456789"))
	fragment4 := func(field uint16, b []byte) []byte {
		p := ipv4(layers.IPProtocolUDP, b)
		be.PutUint16(p[6:], field)
		return p
	}
	fragment6 := func(field byte, b []byte) []byte {
		return ipv6(layers.IPProtocolIPv6Fragment, append([]byte{17, 0, 0, field, 0, 0, 0, 1}, b...))
	}
	return []scene{
		{"bundled", [][]byte{s1(sack, data(1, 3, 0, "a"), data(2, 3, 60, "bb"), data(3, 3, 46, "ccc"))}, "1 S1AP a,1 NGAP bb,1 Diameter ccc"},
		{"retransmitted", [][]byte{
			s1(data(0xffffffff, 3, 18, "a")), s1(data(0xffffffff, 3, 18, "a")), s1(data(1, 3, 18, "c")),
			s1(data(0xffffffff, 3, 18, "a"), data(0, 3, 18, "b"), data(1, 3, 18, "c")),
		}, "1 S1AP a,3 S1AP c,4 S1AP b"},
		{"SCTP fragments", [][]byte{
			s1(data(4, 1, 27, "d")), s1(data(1, 2, 27, "a"), data(5, 2, 27, "e")), s1(data(3, 0, 27, "c")),
			s1(data(1, 2, 27, "a"), data(2, 0, 27, "b")), s1(data(6, 1, 27, "f")),
		}, "4 X2AP abcd,5 X2AP ef"},
		{"SCTP in UDP", [][]byte{
			ipv4(layers.IPProtocolUDP, udp(9899, sctp(7, data(1, 3, 18, "a")))),
			ipv6(layers.IPProtocolUDP, udp(40000, sctp(8, data(1, 3, 0, "b")))),
		}, "1 S1AP a,2 other b"},
		{"TCP", [][]byte{
			tcp(99, nil), tcp(130, slices.Concat(a[30:], b[:2])), tcp(100, a[:20]), tcp(110, a[10:30]), tcp(100, a), tcp(142, slices.Concat(b[2:], a)),
		}, fmt.Sprintf("4 Diameter %s,6 Diameter %s,6 Diameter %[1]s", a, b)},
		{"TCP joined in the middle", [][]byte{tcp(500, a[30:]), tcp(510, b)}, "2 Diameter " + string(b)},
		{"IP fragments", [][]byte{
			fragment4(2, datagram[16:]), fragment6(1, datagram[:8]), fragment4(0x2000, datagram[:16]), fragment6(8, datagram[8:]),
		}, "3 RADIUS 0123456789,4 RADIUS 0123456789"},
		{"cut by the snapshot length", [][]byte{s1(data(1, 3, 18, "abcdefgh"))[:50], s1(data(2, 3, 18, "i"))}, "2 S1AP i"},
	}
}

func TestReassembly(t *testing.T) {
	for _, s := range scenes() {
		messages, err := readAll(pcap(t, layers.LinkTypeRaw, s.packets...))
		var got []string
		for _, m := range messages {
			got = append(got, fmt.Sprintf("%d %v %s", m.Packet, m.Protocol, m.Data))
		}
		if err != nil || strings.Join(got, ",") != s.want {
			t.Errorf("%s: got %q, %v; want %q", s.name, got, err, s.want)
		}
	}
}

func TestLostSegmentIsSkipped(t *testing.T) {
	message := watchdog(40)
	packets := [][]byte{tcp(0, message[:30])}
	for i := range uint32(100) {
		packets = append(packets, tcp(40+40*i, message))
	}
	if got, err := readAll(pcap(t, layers.LinkTypeRaw, packets...)); err != nil || len(got) != 100 {
		t.Errorf("%d messages, %v", len(got), err)
	}
}

func TestUnfinishedMessagesAreForgotten(t *testing.T) {
	in, out := io.Pipe()
	go func() {
		w, text := pcapgo.NewWriter(out), strings.Repeat("x", 60_000)
		err := w.WriteFileHeader(65535, layers.LinkTypeRaw)
		for tsn := uint32(0); tsn < 1200 && err == nil; tsn++ {
			p := ipv4(layers.IPProtocolSCTP, sctp(36412, data(tsn, 2, 18, text)))
			err = w.WritePacket(gopacket.CaptureInfo{CaptureLength: len(p), Length: len(p)}, p)
		}
		out.CloseWithError(err)
	}()
	r, err := capture.NewReader(in)
	check.NoError(t, err)
	if _, err := r.Next(); !errors.Is(err, io.EOF) || r.Skipped() == 0 {
		t.Errorf("ended with %v, having skipped %d", err, r.Skipped())
	}
}

func TestEveryTruncationIsReported(t *testing.T) {
	p := ipv4(layers.IPProtocolUDP, udp(2123, []byte("x")))
	for name, format := range formats {
		one, two := format(t, layers.LinkTypeRaw, p), format(t, layers.LinkTypeRaw, p, p)
		for n := len(one) + 1; n < len(two); n++ {
			got, err := readAll(two[:n])
			if len(got) != 1 || !errors.Is(err, capture.ErrTruncated) || !strings.Contains(err.Error(), "packet 2") {
				t.Errorf("%s cut at %d of %d: %d messages, %v", name, n, len(two), len(got), err)
			}
		}
		for n := range 24 {
			if _, err := readAll(two[:n]); !errors.Is(err, capture.ErrTruncated) {
				t.Errorf("%s cut at %d: %v", name, n, err)
			}
		}
	}
	if _, err := readAll([]byte(strings.Repeat("text ", 10))); err == nil || !strings.Contains(err.Error(), "not a pcap") {
		t.Errorf("text: %v", err)
	}
}

func TestNoDamagedByteCostsMuchMemory(t *testing.T) {
	for name, format := range formats {
		file := format(t, layers.LinkTypeRaw, scenes()[0].packets...)
		for i := range file {
			damaged := bytes.Clone(file)
			damaged[i] ^= 0x7f
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			_, err := readAll(damaged)
			runtime.ReadMemStats(&after)
			if after.TotalAlloc-before.TotalAlloc > 2<<20 {
				t.Errorf("%s, byte %d: allocated %d bytes, with the error %v", name, i, after.TotalAlloc-before.TotalAlloc, err)
			}
		}
	}
}

func TestSampleAttach(t *testing.T) {
	first := capturetest.Load(t, "open5gs-attach-simple.pcap", capture.S1AP)[0]
	if s1SetupRequest := []byte{0, 17}; !bytes.HasPrefix(first.Data, s1SetupRequest) || first.Dst.Port() != 36412 {
		t.Errorf("the first message is %+v", first)
	}
}

func FuzzReader(f *testing.F) {
	for _, s := range scenes() {
		for _, format := range formats {
			f.Add(format(f, layers.LinkTypeRaw, s.packets...))
		}
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		messages, _ := readAll(file)
		total := 0
		for _, m := range messages {
			total += len(m.Data)
		}
		if total > len(file) {
			t.Errorf("%d bytes of messages from a file of %d", total, len(file))
		}
	})
}
