package gateway

import (
	"runtime"
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
)

// BenchmarkAttach runs Create Session and Modify Bearer over loopback, 256
// devices at a time. Its time includes the MME's end.
func BenchmarkAttach(b *testing.B) {
	for name, config := range map[string]func() Config{"memory": testConfig, "durable": func() Config { return durableConfig(b) }} {
		b.Run(name, func(b *testing.B) {
			c := config()
			c.IPv4Pool = prefix("10.0.0.0/8")
			l := newLab(b, c)
			check(b, l.mme.Close())
			mme, err := gtp.Listen(gtp.Options{Listen: loopback, T3: time.Second})
			check(b, err)
			window := make(chan struct{}, 256)
			done := func(*gtp.Incoming, error) { <-window }
			for n := 0; b.Loop(); n++ {
				window <- struct{}{}
				check(b, mme.Request(l.control, 0, request(n, eps.IPv4), func(in *gtp.Incoming, err error) {
					modify := &gtp.ModifyBearerRequest{Bearers: []gtp.Bearer{{EBI: 5, ENB: tunnel(eps.TEID(n))}}}
					if err != nil || mme.Request(l.control, in.Message.(*gtp.CreateSessionResponse).Sender.TEID, modify, done) != nil {
						<-window
					}
				}))
			}
			for range cap(window) {
				window <- struct{}{}
			}
			check(b, mme.Close())
			equal(b, l.Stats().Sessions, b.N)
			check(b, l.Close())
			l.s11 = nil // whose reply cache is bounded
			before := heap()
			l.table = table{}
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
