package group

import (
	"crypto/cipher"
	"encoding/binary"
	"io"

	"github.com/covey-epc/covey/group/internal/wire"
)

// GatewayID names an MTC gateway or a leader to the node that holds its transport key.
type GatewayID uint32

const gatewayIDSize = 4

// Channel is one end of the sealed UDP form between an MTC gateway and an S1 gateway
// or eNB. It does not detect replays: a round decides each step only once.
type Channel struct {
	id            GatewayID
	send, receive cipher.AEAD
	random        io.Reader
}

// NewGatewayChannel returns the end that sends up.
func NewGatewayChannel(random io.Reader, id GatewayID, kt TransportKey) *Channel {
	return &Channel{id, newGCM(F(kt, "up")), newGCM(F(kt, "down")), random}
}

// NewNetworkChannel returns the end that sends down.
func NewNetworkChannel(random io.Reader, id GatewayID, kt TransportKey) *Channel {
	c := NewGatewayChannel(random, id, kt)
	c.send, c.receive = c.receive, c.send
	return c
}

// ChannelOf returns the MTC gateway that a datagram claims, so that its Channel can be found.
func ChannelOf(datagram []byte) (id GatewayID, ok bool) {
	if len(datagram) < gatewayIDSize {
		return 0, false
	}
	return GatewayID(binary.BigEndian.Uint32(datagram)), true
}

// Seal appends the datagram that carries envelope.
func (c *Channel) Seal(b, envelope []byte) []byte {
	return seal(wire.U32(b, c.id), c.random, c.send, wire.Be32(c.id), envelope)
}

// Open returns the envelope of a datagram from the other end, or ErrForged.
func (c *Channel) Open(datagram []byte) ([]byte, error) {
	if id, ok := ChannelOf(datagram); !ok || id != c.id {
		return nil, ErrForged
	}
	return open(c.receive, datagram[:gatewayIDSize], datagram[gatewayIDSize:])
}
