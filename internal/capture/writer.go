package capture

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"fmt"
	"io"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/covey-epc/covey/trace"
)

// carrier is how a link appears in a file. Without a PPID it is UDP.
type carrier struct {
	port uint16
	ppid uint32
}

var carriers = map[trace.Link]carrier{
	trace.S1:        {portS1AP, ppidS1AP},
	trace.X2:        {portX2AP, ppidX2AP},
	trace.S6a:       {portDiameter, ppidDiameter},
	trace.SWx:       {portDiameter, ppidDiameter},
	trace.S11:       {port: portGTPC},
	trace.S10:       {port: portGTPC},
	trace.RADIUS:    {port: portRADIUS},
	trace.Capillary: {port: CapillaryPort},
	trace.Backhaul:  {port: BackhaulPort},
}

// The most that one IPv4 packet carries.
const (
	maxChunkData = (0xffff - 20 - sctpHeaderLen - dataHeaderLen) &^ 3
	maxUDPData   = 0xffff - 20 - 8
)

// Writer records messages in a pcap file, each in an IP packet of its own that
// is made up for the purpose. It is safe for concurrent use.
//
// Addresses are the real ones. If neither port is the link's standard one, the
// end that received the flow's first message is shown on it. Diameter is always
// shown on SCTP, and a message too long for one packet as SCTP fragments. Nausf
// is not recorded.
type Writer struct {
	mu    sync.Mutex
	out   *bufio.Writer
	pcap  *pcapgo.Writer
	file  io.Closer // nil if the caller owns it
	flows map[flowKey]*flow
	tags  uint32
	buf   []byte
	err   error
}

type flowKey struct {
	link     trace.Link
	src, dst netip.AddrPort
}

// flow is one direction between two sockets, as the file shows it.
type flow struct {
	src, dst netip.AddrPort
	tag, tsn uint32
	ssn      map[uint16]uint16 // by stream
}

// Create starts a pcap file that only its owner may read, since S6a carries keys.
func Create(path string) (*Writer, error) {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return nil, err
	}
	w := NewWriter(f)
	w.file = f
	return w, nil
}

// NewWriter starts a pcap file on out, which Close flushes and leaves open.
func NewWriter(out io.Writer) *Writer {
	w := &Writer{out: bufio.NewWriterSize(out, 1<<18), flows: map[flowKey]*flow{}}
	w.pcap = pcapgo.NewWriter(w.out)
	w.err = w.pcap.WriteFileHeader(maxFrame, layers.LinkTypeRaw)
	return w
}

// Packet records a message, and fits trace.Hooks.OnPacket. A message that both
// of its ends report appears twice. The first failure ends the recording, and
// is returned by Flush and Close.
func (w *Writer) Packet(p trace.Packet) {
	c, ok := carriers[p.Link]
	if !ok || len(p.Data) == 0 {
		return
	}
	key := flowKey{p.Link, p.Remote, p.Local}
	if p.Sent {
		key.src, key.dst = key.dst, key.src
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case w.err != nil:
	case c.ppid != 0:
		w.writeSCTP(w.flow(key, c.port), c.ppid, p)
	case len(p.Data) > maxUDPData:
		w.err = fmt.Errorf("a message of %d bytes on %s does not fit a UDP datagram", len(p.Data), p.Link)
	default:
		w.writeUDP(w.flow(key, c.port), p.Data)
	}
}

// Close ends the file. Later messages are dropped.
func (w *Writer) Close() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	err := cmp.Or(w.err, w.out.Flush())
	if w.file != nil {
		err = cmp.Or(err, w.file.Close())
	}
	w.err, w.file = os.ErrClosed, nil
	return err
}

func (w *Writer) flow(key flowKey, port uint16) *flow {
	if f := w.flows[key]; f != nil {
		return f
	}
	if len(w.flows) >= maxFlows {
		clear(w.flows) // they carry on under new tags
	}
	src, dst := sameFamily(key.src, key.dst)
	if src.Port() != port {
		dst = netip.AddrPortFrom(dst.Addr(), port)
	}
	if port == CapillaryPort || port == BackhaulPort {
		src, dst = unclaimed(src, port), unclaimed(dst, port)
	}
	// Wireshark tells associations apart by their tags, not their addresses.
	w.tags += 2
	w.flows[flowKey{key.link, key.dst, key.src}] = &flow{src: dst, dst: src, tag: w.tags + 1}
	w.flows[key] = &flow{src: src, dst: dst, tag: w.tags}
	return w.flows[key]
}

// unclaimed moves a port to where Wireshark knows no protocol. It has none for
// our own port, and would decode a packet by whatever it has for the other.
func unclaimed(ap netip.AddrPort, own uint16) netip.AddrPort {
	if ap.Port() == own {
		return ap
	}
	return netip.AddrPortFrom(ap.Addr(), ap.Port()|0xf000)
}

// sameFamily makes two addresses fit one IP header. An address that is missing
// or unspecified takes the family of the other.
func sameFamily(a, b netip.AddrPort) (netip.AddrPort, netip.AddrPort) {
	isV6 := func(ap netip.AddrPort) bool { return ap.Addr().Unmap().Is6() && !ap.Addr().IsUnspecified() }
	v6 := isV6(a) || isV6(b)
	fit := func(ap netip.AddrPort) netip.AddrPort {
		addr := ap.Addr().Unmap()
		if v6 {
			addr = netip.AddrFrom16(addr.As16())
		} else if !addr.Is4() {
			addr = netip.IPv4Unspecified()
		}
		return netip.AddrPortFrom(addr, ap.Port())
	}
	return fit(a), fit(b)
}

func (w *Writer) writeSCTP(f *flow, ppid uint32, p trace.Packet) {
	if f.ssn == nil {
		f.ssn = map[uint16]uint16{}
	}
	for rest, flags := p.Data, byte(flagBegin); len(rest) > 0; flags = 0 {
		n := min(len(rest), maxChunkData)
		if n == len(rest) {
			flags |= flagEnd
		}
		f.tsn++
		size := sctpHeaderLen + dataHeaderLen + n + -n&3
		b := f.appendHeader(w.buf[:0], protoSCTP, size)
		b = be.AppendUint32(b, f.tag)
		b = append(b, 0, 0, 0, 0, chunkData, flags)
		b = be.AppendUint16(b, uint16(dataHeaderLen+n))
		b = be.AppendUint32(b, f.tsn)
		b = be.AppendUint16(b, p.Stream)
		b = be.AppendUint16(b, f.ssn[p.Stream])
		b = be.AppendUint32(b, ppid)
		b = append(b, rest[:n]...)
		b = append(b, make([]byte, -n&3)...)
		packet := b[len(b)-size:]
		binary.LittleEndian.PutUint32(packet[8:], sctpChecksum(packet))
		w.write(b)
		rest = rest[n:]
	}
	f.ssn[p.Stream]++
}

func (w *Writer) writeUDP(f *flow, data []byte) {
	size := 8 + len(data)
	b := f.appendHeader(w.buf[:0], protoUDP, size)
	b = append(be.AppendUint16(b, uint16(size)), 0, 0)
	b = append(b, data...)
	// The addresses end both IP headers, so most of the pseudo-header is in place.
	udp, addrs := len(b)-size, f.src.Addr().BitLen()/4
	sum := gopacket.FoldChecksum(gopacket.ComputeChecksum(b[udp-addrs:], uint32(protoUDP+size)))
	be.PutUint16(b[udp+6:], cmp.Or(sum, 0xffff))
	w.write(b)
}

// appendHeader starts a packet in an empty b: an IP header for size bytes, then the ports.
func (f *flow) appendHeader(b []byte, proto uint8, size int) []byte {
	const hops = 64
	if f.src.Addr().Is4() {
		b = be.AppendUint16(append(b, 0x45, 0), uint16(20+size))
		b = append(b, 0, 0, 0x40, 0, hops, proto, 0, 0)
	} else {
		b = be.AppendUint16(append(b, 0x60, 0, 0, 0), uint16(size))
		b = append(b, proto, hops)
	}
	b = append(b, f.src.Addr().AsSlice()...)
	b = append(b, f.dst.Addr().AsSlice()...)
	if f.src.Addr().Is4() {
		be.PutUint16(b[10:], gopacket.FoldChecksum(gopacket.ComputeChecksum(b, 0)))
	}
	return be.AppendUint16(be.AppendUint16(b, f.src.Port()), f.dst.Port())
}

func (w *Writer) write(packet []byte) {
	w.buf = packet
	info := gopacket.CaptureInfo{Timestamp: time.Now(), CaptureLength: len(packet), Length: len(packet)}
	w.err = cmp.Or(w.err, w.pcap.WritePacket(info, packet))
}
