package sctp

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"net/netip"
	"time"
)

// cookieLife is RFC 9260's Valid.Cookie.Life.
const cookieLife = time.Minute

// offer is what one side declares in its INIT or INIT ACK. The optional
// parameters are ignored: there is one path, and no extension is offered.
type offer struct {
	tag, window uint32
	out, in     uint16
	tsn         uint32
}

func newOffer(streams uint16) offer {
	return offer{tag: randomTag(), window: receiveWindow, out: streams, in: streams, tsn: randomTag()}
}

func randomTag() uint32 {
	var b [4]byte
	_, _ = rand.Read(b[:]) // never fails
	return max(1, be.Uint32(b[:]))
}

func parseOffer(b []byte) (offer, bool) {
	if len(b) < initLen {
		return offer{}, false
	}
	o := offer{be.Uint32(b), be.Uint32(b[4:]), be.Uint16(b[8:]), be.Uint16(b[10:]), be.Uint32(b[12:])}
	return o, o.tag != 0 && o.out != 0 && o.in != 0
}

func (o offer) append(b []byte) []byte {
	b = be.AppendUint32(be.AppendUint32(b, o.tag), o.window)
	b = be.AppendUint16(be.AppendUint16(b, o.out), o.in)
	return be.AppendUint32(b, o.tsn)
}

// cookie is the whole state of a half-open association (RFC 9260 5.1.3).
type cookie struct {
	ours, theirs offer
	tie          uint32        // of the association that the peer had then, or 0
	made         time.Duration // since the listener started
	udpPort      uint16        // that it was sent to, or 0 on raw IP
}

const cookieBodyLen = 2*initLen + 14

// cookieKey signs the cookies of one listener.
type cookieKey [32]byte

func (k *cookieKey) sign(body []byte, peer netip.AddrPort) []byte {
	mac := hmac.New(sha256.New, k[:])
	mac.Write(body)
	mac.Write(be.AppendUint16(peer.Addr().AsSlice(), peer.Port()))
	return mac.Sum(nil)
}

func (k *cookieKey) seal(c cookie, peer netip.AddrPort) []byte {
	b := be.AppendUint32(c.theirs.append(c.ours.append(nil)), c.tie)
	b = be.AppendUint16(be.AppendUint64(b, uint64(c.made)), c.udpPort)
	return append(b, k.sign(b, peer)...)
}

func (k *cookieKey) open(b []byte, peer netip.AddrPort) (c cookie, ok bool) {
	if len(b) < cookieBodyLen || !hmac.Equal(b[cookieBodyLen:], k.sign(b[:cookieBodyLen], peer)) {
		return c, false
	}
	c.ours, _ = parseOffer(b)
	c.theirs, _ = parseOffer(b[initLen:])
	c.tie, c.made = be.Uint32(b[2*initLen:]), time.Duration(be.Uint64(b[2*initLen+4:]))
	c.udpPort = be.Uint16(b[2*initLen+12:])
	return c, true
}
