// Package capture reads the signalling messages in pcap and pcapng files, and
// writes the messages of a running core to a pcap file that Wireshark decodes.
package capture

import (
	"net/netip"
	"time"
)

// Protocol is the application protocol of a message.
type Protocol uint8

// The protocols that a Reader tells apart.
const (
	Other Protocol = iota
	S1AP
	X2AP
	NGAP
	Diameter
	GTPC
	GTPU
	RADIUS
	HTTP2 // only the preface, which stands for its whole connection
)

var protocolNames = [...]string{"other", "S1AP", "X2AP", "NGAP", "Diameter", "GTP-C", "GTP-U", "RADIUS", "HTTP/2"}

func (p Protocol) String() string {
	if int(p) >= len(protocolNames) {
		p = Other
	}
	return protocolNames[p]
}

// Message is one whole application message.
type Message struct {
	Packet   int // the packet that completed it, numbered from 1 as in Wireshark
	Time     time.Time
	Src, Dst netip.AddrPort
	Protocol Protocol
	Stream   uint16 // on SCTP
	Data     []byte // the caller's to keep
}

// The UDP ports on which a Writer shows the links that have no registered one.
const (
	CapillaryPort = 36499
	BackhaulPort  = 36498
)

// Ports and payload protocol identifiers, as registered with IANA.
const (
	portRADIUS     = 1812
	portRADIUSAcct = 1813
	portGTPC       = 2123
	portGTPU       = 2152
	portDiameter   = 3868
	portSCTPInUDP  = 9899
	portS1AP       = 36412
	portX2AP       = 36422
	portNGAP       = 38412

	ppidS1AP     = 18
	ppidX2AP     = 27
	ppidDiameter = 46
	ppidNGAP     = 60

	protoTCP  = 6
	protoUDP  = 17
	protoSCTP = 132
)

var (
	byPPID     = map[uint32]Protocol{ppidS1AP: S1AP, ppidX2AP: X2AP, ppidDiameter: Diameter, ppidNGAP: NGAP}
	bySCTPPort = map[uint16]Protocol{portS1AP: S1AP, portX2AP: X2AP, portDiameter: Diameter, portNGAP: NGAP}
	byUDPPort  = map[uint16]Protocol{portGTPC: GTPC, portGTPU: GTPU, portRADIUS: RADIUS, portRADIUSAcct: RADIUS}
)

// byPort looks up either end of m in a table of ports.
func (m *Message) byPort(table map[uint16]Protocol) Protocol {
	if p, ok := table[m.Dst.Port()]; ok {
		return p
	}
	return table[m.Src.Port()]
}

// setPorts takes the ports from the start of a TCP, UDP or SCTP header.
func (m *Message) setPorts(header []byte) {
	m.Src = netip.AddrPortFrom(m.Src.Addr(), be.Uint16(header))
	m.Dst = netip.AddrPortFrom(m.Dst.Addr(), be.Uint16(header[2:]))
}
