package nas

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
)

// PCO is a list of protocol configuration options (TS 24.008 10.5.6.3). The
// extended form has the same content, and GTP carries both as NAS does.
type PCO []Option

// Option is one protocol packet or container. A device asks for a container by
// sending it empty.
type Option struct {
	ID   OptionID
	Data []byte
}

// OptionID says what an Option holds.
type OptionID uint16

// The options that a gateway commonly meets.
const (
	OptionPCSCFIPv6      OptionID = 0x0001
	OptionDNSIPv6        OptionID = 0x0003
	OptionBearerControl  OptionID = 0x0005
	OptionAddressOverNAS OptionID = 0x000a
	OptionPCSCFIPv4      OptionID = 0x000c
	OptionDNSIPv4        OptionID = 0x000d
	OptionIPv4MTU        OptionID = 0x0010
	OptionNonIPMTU       OptionID = 0x0015
	OptionIPCP           OptionID = 0x8021
	OptionPAP            OptionID = 0xc023
	OptionCHAP           OptionID = 0xc223
)

const pcoForPPP = 0x80 // the only configuration protocol there is

// ParsePCO reads the value of a PCO or extended PCO IE, which may be absent.
// The options point into b. With an error it returns those before the fault.
// It does not know the few 5G containers that have two octets of length.
func ParsePCO(b []byte) (PCO, error) {
	var pco PCO
	for b = b[min(len(b), 1):]; len(b) > 0; {
		end := 3 + int(octetAt(b, 2))
		if end > len(b) {
			return pco, fmt.Errorf("nas: option %d runs past the end of the PCO", len(pco)+1)
		}
		pco, b = append(pco, Option{OptionID(binary.BigEndian.Uint16(b)), b[3:end:end]}), b[end:]
	}
	return pco, nil
}

// Find returns the data of the first option that has the given ID.
func (p PCO) Find(id OptionID) ([]byte, bool) {
	for _, o := range p {
		if o.ID == id {
			return o.Data, true
		}
	}
	return nil, false
}

// Append appends the value of the IE, or nothing if there are no options.
func (p PCO) Append(b []byte) ([]byte, error) {
	if len(p) == 0 {
		return b, nil
	}
	out := append(b, pcoForPPP)
	for _, o := range p {
		if len(o.Data) > math.MaxUint8 {
			return b, fmt.Errorf("nas: option %#04x has %d octets, and %d fit", uint16(o.ID), len(o.Data), math.MaxUint8)
		}
		out = append(append(out, byte(o.ID>>8), byte(o.ID), byte(len(o.Data))), o.Data...)
	}
	return out, nil
}

// IPCP is the data of an OptionIPCP, as far as it concerns name servers (RFC
// 1332, RFC 1877). A device asks for a server by naming 0.0.0.0.
type IPCP struct {
	Code                     IPCPCode
	ID                       uint8
	PrimaryDNS, SecondaryDNS netip.Addr // absent unless IPv4
}

// IPCPCode is the type of an IPCP packet (RFC 1661 5).
type IPCPCode uint8

// The codes. A Nak carries the values that the device should use.
const (
	IPCPRequest IPCPCode = 1
	IPCPAck     IPCPCode = 2
	IPCPNak     IPCPCode = 3
	IPCPReject  IPCPCode = 4
)

const (
	ipcpHeaderSize   = 4
	ipcpAddressSize  = 6
	ipcpPrimaryDNS   = 129
	ipcpSecondaryDNS = 131
)

var errIPCP = errors.New("nas: a length in the IPCP packet is wrong")

// ParseIPCP reads a packet, and skips the options that IPCP has no field for.
func ParseIPCP(b []byte) (IPCP, error) {
	length := int(octetAt(b, 2))<<8 | int(octetAt(b, 3))
	if length < ipcpHeaderSize || length > len(b) {
		return IPCP{}, errIPCP
	}
	p := IPCP{Code: IPCPCode(b[0]), ID: b[1]}
	for b = b[ipcpHeaderSize:length]; len(b) > 0; b = b[b[1]:] {
		switch size := int(octetAt(b, 1)); {
		case size < 2 || size > len(b):
			return IPCP{}, errIPCP
		case size == ipcpAddressSize && b[0] == ipcpPrimaryDNS:
			p.PrimaryDNS = netip.AddrFrom4([4]byte(b[2:]))
		case size == ipcpAddressSize && b[0] == ipcpSecondaryDNS:
			p.SecondaryDNS = netip.AddrFrom4([4]byte(b[2:]))
		}
	}
	return p, nil
}

// Option returns the packet as an option.
func (p IPCP) Option() Option {
	b := append(make([]byte, 0, ipcpHeaderSize+2*ipcpAddressSize), byte(p.Code), p.ID, 0, 0)
	if p.PrimaryDNS.Is4() {
		b = append(append(b, ipcpPrimaryDNS, ipcpAddressSize), p.PrimaryDNS.AsSlice()...)
	}
	if p.SecondaryDNS.Is4() {
		b = append(append(b, ipcpSecondaryDNS, ipcpAddressSize), p.SecondaryDNS.AsSlice()...)
	}
	b[3] = byte(len(b))
	return Option{OptionIPCP, b}
}
