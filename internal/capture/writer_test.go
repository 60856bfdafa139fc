package capture_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net/netip"
	"path/filepath"
	"sync"
	"testing"

	"github.com/covey-epc/covey/internal/capture"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/trace"
)

// watchdog returns a Device-Watchdog-Request, filled to size by a Class AVP.
func watchdog(size int) []byte {
	b := make([]byte, size)
	binary.BigEndian.PutUint32(b, 1<<24|uint32(size))
	binary.BigEndian.PutUint32(b[4:], 0x80<<24|280)
	binary.BigEndian.PutUint32(b[20:], 25)
	binary.BigEndian.PutUint32(b[24:], uint32(size-20))
	for i := 28; i < size; i++ {
		b[i] = byte(i % 251)
	}
	return b
}

func TestWhatIsWrittenReadsBack(t *testing.T) {
	client, server := netip.MustParseAddrPort("127.0.0.1:50001"), netip.MustParseAddrPort("127.0.0.2:40000")
	for link, want := range map[trace.Link]struct {
		protocol capture.Protocol
		port     uint16
		size     int
	}{
		trace.S1: {capture.S1AP, 36412, 33}, trace.X2: {capture.X2AP, 36422, 34},
		trace.S6a: {capture.Diameter, 3868, 60_000}, trace.SWx: {capture.Diameter, 3868, 200_000},
		trace.S11: {capture.GTPC, 2123, 35}, trace.S10: {capture.GTPC, 2123, 65_507},
		trace.RADIUS: {capture.RADIUS, 1812, 36}, trace.Capillary: {capture.Other, capture.CapillaryPort, 37},
	} {
		path, data := filepath.Join(t.TempDir(), "out.pcap"), watchdog(want.size)
		w, err := capture.Create(path)
		check.NoError(t, err)
		w.Packet(trace.Packet{Link: link, Local: server, Remote: client, Data: data})
		w.Packet(trace.Packet{Link: link, Local: server, Remote: client, Data: data, Sent: true})
		w.Packet(trace.Packet{Link: trace.Nausf, Local: server, Remote: client, Data: data})
		check.NoError(t, w.Close())
		got, err := capture.ReadFile(path)
		if err != nil || len(got) != 2 {
			t.Fatalf("%s: %d messages, %v", link, len(got), err)
		}
		request, answer := got[0], got[1]
		if request.Dst != netip.AddrPortFrom(server.Addr(), want.port) || answer.Src != request.Dst || answer.Dst != request.Src {
			t.Errorf("%s: %v to %v, then %v to %v", link, request.Src, request.Dst, answer.Src, answer.Dst)
		}
		if answer.Protocol != want.protocol || !bytes.Equal(answer.Data, data) {
			t.Errorf("%s: %d bytes of %v", link, len(answer.Data), answer.Protocol)
		}
	}
}

func TestConcurrentWriters(t *testing.T) {
	var file bytes.Buffer
	w := capture.NewWriter(&file)
	var writers sync.WaitGroup
	for port := range uint16(8) {
		writers.Go(func() {
			for range 100 {
				w.Packet(trace.Packet{Link: trace.S1, Remote: netip.AddrPortFrom(netip.IPv6Loopback(), port%4), Data: []byte{1}})
			}
		})
	}
	writers.Wait()
	check.NoError(t, w.Close())
	if got, err := readAll(file.Bytes()); err != nil || len(got) != 800 {
		t.Errorf("%d messages, %v", len(got), err)
	}
}

func TestWriteErrorsAreKept(t *testing.T) {
	_, broken := io.Pipe()
	check.NoError(t, broken.Close())
	if err := capture.NewWriter(broken).Close(); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
	w := capture.NewWriter(io.Discard)
	w.Packet(trace.Packet{Link: trace.S11, Data: make([]byte, 65_508)})
	if w.Close() == nil {
		t.Error("an impossible datagram was dropped in silence")
	}
}
