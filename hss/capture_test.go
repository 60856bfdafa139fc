package hss

import (
	"io"
	"net"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/internal/capture"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
)

func captured(t *testing.T, file string) (messages []*diameter.Message) {
	for _, m := range check.Must(capture.ReadFile(filepath.Join(testenv.Shared(t, "captures"), file))) {
		if m.Protocol == capture.Diameter {
			messages = append(messages, check.Must(diameter.Parse(m.Data, diameter.Extensions{})))
		}
	}
	return messages
}

func roundTrip(t *testing.T, conn net.Conn, request *diameter.Message) *diameter.Message {
	check.Must(conn.Write(request.Raw))
	b := make([]byte, 20)
	check.Must(io.ReadFull(conn, b))
	b = append(b, make([]byte, check.Must(diameter.Length(b))-len(b))...)
	check.Must(io.ReadFull(conn, b[20:]))
	answer := check.Must(diameter.Parse(b, diameter.Extensions{}))
	check.NoError(t, answer.Err())
	return answer
}

// The very bytes of Open5GS's MME are served, with an AUTS that its test card made.
func TestRequestsOfOpen5GS(t *testing.T) {
	link, requests := captured(t, "diameter-tcp-link.pcap"), captured(t, "open5gs-attach-auth.pcap")
	credentials := aka.Credentials{
		K:   check.Must(aka.ParseKey[aka.K]("465b5ce8b199b49faa5f0a2ee238a6bc")),
		OPc: check.Must(aka.ParseKey[aka.OPc]("e8ed289deba952e4283b54e88e6183ca")),
	}
	r := newRig(t, 0, "").start()
	conn := check.Must(net.Dial("tcp", r.addr.String()))
	defer conn.Close()
	check.NoError(t, conn.SetDeadline(time.Now().Add(patience)))
	roundTrip(t, conn, link[slices.IndexFunc(link, func(m *diameter.Message) bool { return m.Name() == "CER" })])

	provision := func(imsi eps.IMSI) {
		check.Must(r.db.Import(t.Context(), store.Stream(store.Subscriber{IMSI: imsi, Credentials: credentials}), store.ImportOptions{}))
	}
	var resyncs, registrations int
	for _, request := range append(requests, captured(t, "open5gs-attach-simple.pcap")...) {
		switch body, _ := s6a.Decode(request); m := body.(type) {
		case *s6a.AIR:
			provision(m.IMSI)
			c, aia := aka.NewCard(m.IMSI, credentials, 0), new(s6a.AIA)
			if m.Resync != nil {
				c = aka.NewCard(m.IMSI, credentials, check.Must(credentials.VerifyAUTS(m.Resync.RAND, m.Resync.AUTS)))
				resyncs++
			}
			check.NoError(t, roundTrip(t, conn, request).Decode(aia))
			check.Must(c.Authenticate(aia.Vectors[0].RAND, aia.Vectors[0].AUTN))
		case *s6a.ULR:
			roundTrip(t, conn, request)
			check.Is(t, "the MME", check.Must(r.db.Get(t.Context(), m.IMSI)).Location.MME.Host, "mme.localdomain")
			registrations++
		}
	}
	check.Is(t, "both kinds were met", resyncs > 0 && registrations > 0, true)
}
