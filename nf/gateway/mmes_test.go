package gateway

import (
	"bytes"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/udp"
)

// A logbook is a gateway's log.
type logbook struct {
	sync.Mutex
	text bytes.Buffer
}

func (b *logbook) Write(line []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	return b.text.Write(line)
}

func (b *logbook) logger() *slog.Logger { return slog.New(slog.NewTextHandler(b, nil)) }

func (b *logbook) count(words string) int {
	b.Lock()
	defer b.Unlock()
	return strings.Count(b.text.String(), words)
}

func (l *lab) sendFrom(conn udp.Conn, teid eps.TEID, m gtp.Message) {
	b, err := gtp.Append(nil, teid, 1, m)
	check.NoError(l, err)
	_, err = conn.WriteToUDPAddrPort(b, l.control)
	check.NoError(l, err)
}

func TestAnUnlistedSenderChangesNothing(t *testing.T) {
	l := newLab(t, testConfig())
	p := l.attach(0, eps.IPv4)
	stranger, _ := listen(t, netip.MustParseAddrPort("127.0.9.9:0"))
	again := request(0, eps.IPv4)
	again.Sender.TEID++
	l.sendFrom(stranger, 0, again)
	l.sendFrom(stranger, 0, request(1, eps.IPv4))
	l.sendFrom(stranger, p.Sender.TEID, &gtp.DeleteSessionRequest{})
	l.sendFrom(stranger, 0, &gtp.EchoRequest{Recovery: gtp.Some[gtp.RestartCounter](9)})
	l.settle()
	l.holds(1, 1, 1, 0)
	p.ping(p.Address.IPv4, 100)
	check.Equal(t, len(l.Stats().MMEs), 1)
	check.Equal(t, l.logged.count("gateway.mmes\" add=127.0.9.9/32"), 1)

	check.NoError(t, stranger.SetReadDeadline(time.Now().Add(10*time.Millisecond)))
	if n, _, err := stranger.ReadFromUDPAddrPort(make([]byte, 99)); err == nil {
		t.Errorf("the stranger was sent %d octets", n)
	}
}

func TestADeviceIsNotHandedToAnUnlistedMME(t *testing.T) {
	l := newLab(t, testConfig())
	p, m := l.attach(0, eps.IPv4), request(1, eps.IPv4)
	m.Sender.Addr = addr("127.0.9.9")
	check.Equal(t, l.create(m).Cause, gtp.RequestRejected)
	check.Equal(t, call[*gtp.ModifyBearerResponse](l, p.Sender.TEID, &gtp.ModifyBearerRequest{Sender: m.Sender}).Cause, gtp.RequestRejected)
	l.holds(1, 1, 1, 0)
}
