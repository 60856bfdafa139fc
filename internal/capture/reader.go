package capture

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"

	"github.com/gopacket/gopacket/layers"
)

var be = binary.BigEndian

// What a Reader holds while it waits for the rest of a message. Past a limit
// it forgets unfinished messages, and counts them in Skipped.
const (
	maxMessage = 1 << 20
	maxHeld    = 64 << 20 // for each of IP, SCTP and TCP
	maxFlows   = 1 << 16
)

// ErrTruncated means that a file ends in the middle of a packet.
var ErrTruncated = errors.New("the file is truncated")

// Reader yields the messages of a capture: every SCTP user message and UDP
// datagram, and Diameter on TCP port 3868. Retransmissions are dropped and
// fragments joined. It does not verify checksums, which a capture taken on the
// sender seldom has right.
type Reader struct {
	file    packetFile
	packet  int
	ready   []Message
	next    int // index into ready
	err     error
	skipped int

	datagrams table[datagramKey, datagram]
	sctp      table[sctpKey, sctpFlow]
	tcp       table[tcpKey, tcpFlow]
}

// NewReader reads the header of a pcap or pcapng file.
func NewReader(r io.Reader) (*Reader, error) {
	file, err := openPacketFile(r)
	if err != nil {
		return nil, err
	}
	return &Reader{file: file}, nil
}

// Next returns the next message, or io.EOF after the last. Any other error
// names the packet, and is final.
func (r *Reader) Next() (Message, error) {
	for r.next == len(r.ready) {
		if r.err != nil {
			return Message{}, r.err
		}
		r.ready, r.next = r.ready[:0], 0
		r.packet++
		r.err = r.readPacket()
		if r.err != nil && !errors.Is(r.err, io.EOF) {
			r.err = fmt.Errorf("packet %d: %w", r.packet, r.err)
		}
	}
	r.next++
	return r.ready[r.next-1], nil
}

// Skipped counts what could not be used so far: packets that were cut short by
// the snapshot length or have impossible lengths, and messages given up on.
func (r *Reader) Skipped() int {
	return r.skipped + r.datagrams.lost + r.sctp.lost + r.tcp.lost
}

// ReadFile returns all messages of a file; with an error, those before it.
func ReadFile(path string) ([]Message, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	r, err := NewReader(f)
	var all []Message
	for err == nil {
		var m Message
		m, err = r.Next()
		if err == nil {
			all = append(all, m)
		}
	}
	if errors.Is(err, io.EOF) {
		return all, nil
	}
	return all, fmt.Errorf("%s: %w", path, err)
}

func (r *Reader) readPacket() error {
	frame, info, link, err := r.file()
	if err != nil {
		return err
	}
	ip, err := stripLink(link, frame)
	if err != nil || len(ip) == 0 {
		return err
	}
	wellFormed := r.readIP(Message{Packet: r.packet, Time: info.Timestamp}, ip)
	if !wellFormed {
		r.skipped++
	}
	return nil
}

// stripLink returns the IP packet in a frame, or nil if it holds none.
func stripLink(link layers.LinkType, frame []byte) ([]byte, error) {
	switch link {
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6, 12, 14: // the last two are the BSDs' raw IP
		return frame, nil
	case layers.LinkTypeNull, layers.LinkTypeLoop:
		return frame[min(4, len(frame)):], nil
	case layers.LinkTypeEthernet:
		return stripEtherType(frame, 12, 14), nil
	case layers.LinkTypeLinuxSLL:
		return stripEtherType(frame, 14, 16), nil
	case layers.LinkTypeLinuxSLL2:
		return stripEtherType(frame, 0, 20), nil
	default:
		return nil, fmt.Errorf("link type %d is not supported", link)
	}
}

func stripEtherType(frame []byte, typeAt, headerLen int) []byte {
	for len(frame) >= headerLen {
		switch layers.EthernetType(be.Uint16(frame[typeAt:])) {
		case layers.EthernetTypeIPv4, layers.EthernetTypeIPv6:
			return frame[headerLen:]
		case layers.EthernetTypeDot1Q, layers.EthernetTypeQinQ:
			typeAt, headerLen = headerLen+2, headerLen+4
		default:
			return nil
		}
	}
	return nil
}

// readTransport, like the other read methods, reports whether b was well formed.
func (r *Reader) readTransport(m Message, proto uint8, b []byte) bool {
	switch proto {
	case protoSCTP:
		return r.readSCTP(m, b)
	case protoTCP:
		return r.readTCP(m, b)
	case protoUDP:
		return r.readUDP(m, b)
	}
	return true
}

func (r *Reader) readUDP(m Message, b []byte) bool {
	if len(b) < 8 {
		return false
	}
	n := int(be.Uint16(b[4:]))
	if n < 8 || n > len(b) {
		return false
	}
	m.setPorts(b)
	payload := b[8:n]
	m.Protocol = m.byPort(byUDPPort)
	if m.Protocol == Other && (m.Src.Port() == portSCTPInUDP || m.Dst.Port() == portSCTPInUDP || isSCTP(payload)) {
		return r.readSCTP(m, payload)
	}
	r.emit(m, payload)
	return true
}

func (r *Reader) emit(m Message, data []byte) {
	m.Data = bytes.Clone(data)
	r.ready = append(r.ready, m)
}

func (m *Message) setAddrs(src, dst []byte) {
	s, _ := netip.AddrFromSlice(src)
	d, _ := netip.AddrFromSlice(dst)
	m.Src, m.Dst = netip.AddrPortFrom(s, 0), netip.AddrPortFrom(d, 0)
}

// table holds reassembly state within maxFlows and maxHeld. When either is
// passed it starts afresh, which only a damaged or hostile file should cause.
type table[K comparable, V any] struct {
	flows map[K]*V
	held  int // bytes, as the flows account for them
	lost  int
}

func (t *table[K, V]) get(key K) (flow *V, fresh bool) {
	if t.flows == nil || t.held > maxHeld || len(t.flows) > maxFlows {
		if t.held > 0 {
			t.lost++
		}
		t.flows, t.held = map[K]*V{}, 0
	}
	flow = t.flows[key]
	if flow != nil {
		return flow, false
	}
	flow = new(V)
	t.flows[key] = flow
	return flow, true
}

// entryCost is charged for each piece held, so that empty ones count too.
const entryCost = 64
