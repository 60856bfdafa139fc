package gtpu

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/check"
)

func TestHeaders(t *testing.T) {
	for text, want := range map[string]string{
		"30ff000200000007abcd":                                 "abcd",
		"30ff000200000007abcdeeee":                             "abcd", // padded
		"32ff000600000007000100c0abcd":                         "abcd", // the next type counts only with the E flag
		"34ff001200000007000000c0011234850200000000000000abcd": "abcd",
		"34ff000800000007000000c000123400":                     "bad", // an extension of no length
		"34ff000400000007000000c0":                             "bad",
		"32ff000200000007abcd":                                 "bad",
		"30ff000300000007abcd":                                 "bad",
		"48ff000200000007abcd":                                 "bad",
	} {
		b := check.Hex(text)
		h, payload, err := Parse(b)
		got := hex.EncodeToString(payload)
		if err != nil {
			got = "bad"
		}
		if got != want || err == nil && (h.Type != GPDU || h.TEID != 7) {
			t.Errorf("%s: %+v, %s; want %s", text, h, got, want)
		}
	}
}

func TestErrorIndication(t *testing.T) {
	want := eps.Tunnel{Addr: netip.MustParseAddr("127.0.0.6"), TEID: 0x01020304}
	b := AppendErrorIndication(nil, want)
	if got := hex.EncodeToString(b); got != "321a0010000000000000000010010203048500047f000006" {
		t.Fatal(got)
	}
	if got, err := ParseErrorIndication(b[12:]); got != want || err != nil {
		t.Error(got, err)
	}
}

func TestPingsAgreeWithGopacket(t *testing.T) {
	ping := Ping{Src: netip.MustParseAddr("fd00::2"), Dst: netip.MustParseAddr("fd00::1"), ID: 3, Sequence: 4, Data: []byte("odd")}
	v6 := &layers.IPv6{Version: 6, NextHeader: layers.IPProtocolICMPv6, HopLimit: 255, SrcIP: ping.Src.AsSlice(), DstIP: ping.Dst.AsSlice()}
	icmp := &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(layers.ICMPv6TypeEchoRequest, 0)}
	if err := icmp.SetNetworkLayerForChecksum(v6); err != nil {
		t.Fatal(err)
	}
	compare := func(parts ...gopacket.SerializableLayer) {
		buf := gopacket.NewSerializeBuffer()
		err := gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, append(parts, gopacket.Payload(ping.Data))...)
		if got := ping.Append(nil); err != nil || !bytes.Equal(got, buf.Bytes()) {
			t.Errorf("got %x, want %x (%v)", got, buf.Bytes(), err)
		}
		reply := ping.Answer().Append(nil)
		if !ping.AnsweredBy(reply) || ping.AnsweredBy(buf.Bytes()) {
			t.Error("request and reply are not told apart")
		}
		reply[len(reply)-9]++
		if ping.AnsweredBy(reply) {
			t.Error("a bad checksum passes")
		}
	}
	compare(v6, icmp, &layers.ICMPv6Echo{Identifier: 3, SeqNumber: 4})
	ping.Src, ping.Dst = netip.MustParseAddr("10.45.0.2"), netip.MustParseAddr("10.45.0.1")
	compare(&layers.IPv4{Version: 4, TTL: 255, Protocol: layers.IPProtocolICMPv4, SrcIP: ping.Src.AsSlice(), DstIP: ping.Dst.AsSlice()},
		&layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(layers.ICMPv4TypeEchoRequest, 0), Id: 3, Seq: 4})
}

func FuzzParse(f *testing.F) {
	for _, addr := range []netip.Addr{netip.IPv6Loopback(), netip.IPv4Unspecified()} {
		f.Add(AppendPDU(nil, 1, Ping{Src: addr, Dst: addr}.Append(nil)))
		f.Add(AppendErrorIndication(nil, eps.Tunnel{Addr: addr}))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		_, payload, _ := Parse(b)
		_, _ = ParseErrorIndication(payload)
		if p, ok := ParsePing(payload); ok && !p.AnsweredBy(p.Answer().Append(nil)) {
			t.Errorf("%+v is not answered by its answer", p)
		}
	})
}
