// Package rrc writes the two RRC messages that a handover carries through S1
// and X2, in the smallest form that the ASN.1 of TS 36.331 allows. They are in
// unaligned PER, which for them is a plain row of bit fields.
package rrc

import (
	"errors"
	"fmt"

	"github.com/covey-epc/covey/internal/per"
)

// HandoverPreparationInformation returns one with no capabilities and no
// optional field (TS 36.331 10.2.2): every choice and count in it is zero.
func HandoverPreparationInformation() []byte { return []byte{0, 0} }

// HandoverCommand is what a target tells a device through the source: an
// RRCConnectionReconfiguration with mobilityControlInfo (TS 36.331 10.2.2, 6.2.2).
type HandoverCommand struct {
	PCI uint16
	// EARFCN is the target's downlink carrier, at most 65535.
	EARFCN uint32
	CRNTI  uint16
	// NCC tells the device which key to derive the next one from (TS 33.401 7.2.8.4).
	NCC uint8
}

const maxPCI = 503

var errShape = errors.New("it has fields that this reader does not know")

// Append appends the encoded command to b.
func (h HandoverCommand) Append(b []byte) ([]byte, error) {
	c := per.Encoder(b)
	if err := h.describe(&c); err != nil {
		return b, err
	}
	return c.Bytes(), nil
}

// DecodeHandoverCommand reads a command of the shape that Append writes.
func DecodeHandoverCommand(b []byte) (h HandoverCommand, err error) {
	c := per.Decoder(b)
	if err := h.describe(&c); err != nil {
		return HandoverCommand{}, err
	}
	return h, nil
}

func (h *HandoverCommand) describe(c *per.Codec) error {
	fixed := func(v uint64, bits int) {
		if c.Bits(v, bits) != v {
			c.Fail(errShape)
		}
	}
	fixed(0, 5)  // handoverCommand-r8, with no extension
	fixed(15, 8) // the octets of the DL-DCCH-Message, which is the rest

	fixed(4, 5)        // rrcConnectionReconfiguration
	c.Bits(0, 2)       // rrc-TransactionIdentifier
	fixed(0, 4)        // rrcConnectionReconfiguration-r8
	fixed(0b010010, 6) // with mobilityControlInfo and securityConfigHO

	fixed(0b01000, 5) // MobilityControlInfo, with carrierFreq
	h.PCI = uint16(c.Bits(uint64(h.PCI), 9))
	fixed(0, 1) // no ul-CarrierFreq
	h.EARFCN = uint32(c.Bits(uint64(h.EARFCN), 16))
	c.Bits(5, 3) // t304: one second
	h.CRNTI = uint16(c.Bits(uint64(h.CRNTI), 16))
	fixed(0, 11)  // RadioResourceConfigCommon and its prach-Config, with nothing optional
	c.Bits(0, 32) // rootSequenceIndex, pusch-ConfigCommon and ul-CyclicPrefixLength

	fixed(0, 4) // SecurityConfigHO: intraLTE, the same algorithms, no keyChangeIndicator
	h.NCC = uint8(c.Bits(uint64(h.NCC), 3))
	c.Bits(0, 3) // to the end of the last octet

	if h.PCI > maxPCI {
		c.Fail(fmt.Errorf("PCI %d is above %d", h.PCI, maxPCI))
	}
	if err := c.Err(); err != nil {
		return fmt.Errorf("RRC HandoverCommand: %w", err)
	}
	return nil
}
