package gateway

import (
	"net/netip"
	"runtime"
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/gtp/gtpu"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/ip"
)

// BenchmarkAttach runs Create Session and Modify Bearer over loopback, 256
// devices at a time. Its time includes the MME's end.
func BenchmarkAttach(b *testing.B) {
	for name, config := range map[string]func() Config{"memory": testConfig, "durable": func() Config { return durableConfig(b) }} {
		b.Run(name, func(b *testing.B) {
			c := config()
			c.IPv4Pool = prefix("10.0.0.0/8")
			l := newLab(b, c)
			check.NoError(b, l.mme.Close())
			mme, err := gtp.Listen(gtp.Options{Listen: loopback, T3: time.Second})
			check.NoError(b, err)
			window := make(chan struct{}, 256)
			done := func(*gtp.Incoming, error) { <-window }
			for n := 0; b.Loop(); n++ {
				window <- struct{}{}
				check.NoError(b, mme.Request(l.control, 0, request(n, eps.IPv4), func(in *gtp.Incoming, err error) {
					modify := &gtp.ModifyBearerRequest{Bearers: []gtp.Bearer{{EBI: 5, ENB: tunnel(eps.TEID(n))}}}
					if err != nil || mme.Request(l.control, in.Message.(*gtp.CreateSessionResponse).Sender.TEID, modify, done) != nil {
						<-window
					}
				}))
			}
			for range cap(window) {
				window <- struct{}{}
			}
			check.NoError(b, mme.Close())
			check.Equal(b, l.Stats().Sessions, b.N)
			check.NoError(b, l.Close())
			l.s11 = nil // whose reply cache is bounded
			before := heap()
			l.sessions, l.user = nil, nil
			b.ReportMetric((before-heap())/float64(b.N), "B/session")
		})
	}
}

func heap() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

// BenchmarkDownlink takes a packet of 64 octets from the data network to the GTP-U socket.
func BenchmarkDownlink(b *testing.B) {
	p := newLab(b, testConfig()).attach(0, eps.IPv4)
	packet := ip.AppendUDP(nil, socketAt("192.0.2.1:1"), netip.AddrPortFrom(p.Address.IPv4, 9), make([]byte, 36))
	b.ReportAllocs()
	for b.Loop() {
		p.user.Downlink(packet)
	}
}

// BenchmarkPing has the gateway answer 32 pings at a time. Its time includes the eNB's end.
func BenchmarkPing(b *testing.B) {
	const window = 32
	p := newLab(b, testConfig()).attach(0, eps.IPv4)
	ping := gtpu.AppendPDU(nil, p.Bearers[0].SGW.TEID, gtpu.Ping{Src: p.Address.IPv4, Dst: addr("10.45.0.1")}.Append(nil))
	answer := make([]byte, 128)
	b.ReportAllocs()
	for n := 0; b.Loop(); n++ {
		p.write(ping)
		if n >= window {
			_, err := p.enb.Read(answer)
			if err != nil {
				b.Fatal(err)
			}
		}
	}
}
