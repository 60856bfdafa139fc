package diameter_test

import (
	"bytes"
	"cmp"
	"net"
	"net/netip"
	"testing"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
	"github.com/fiorix/go-diameter/v4/diam/sm"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	dt "github.com/covey-epc/covey/diameter/diametertest"
	"github.com/covey-epc/covey/diameter/s6a"
)

// go-diameter is an implementation that shares nothing with this one.

func goDiameter(host string) *sm.StateMachine {
	return sm.New(&sm.Settings{
		OriginHost: datatype.DiameterIdentity(host), OriginRealm: dt.Realm, VendorID: 10415, ProductName: "go-diameter",
		HostIPAddresses: []datatype.Address{datatype.Address(net.ParseIP("127.0.0.1"))},
	})
}

func grouped(code uint32, members ...*diam.AVP) *diam.AVP {
	return diam.NewAVP(code, 0xc0, 10415, &diam.GroupedAVP{AVP: members})
}

func octets(code uint32, b []byte) *diam.AVP {
	return diam.NewAVP(code, 0xc0, 10415, datatype.OctetString(b))
}

func addOrigin(m *diam.Message, host string) {
	m.InsertAVP(diam.NewAVP(263, 0x40, 0, datatype.UTF8String("session;1")))
	m.AddAVP(diam.NewAVP(264, 0x40, 0, datatype.DiameterIdentity(host)))
	m.AddAVP(diam.NewAVP(296, 0x40, 0, datatype.DiameterIdentity(dt.Realm)))
}

func wantAVP(t *testing.T, m *diam.Message, name string, vendor uint32, want []byte) {
	t.Helper()
	if a, err := m.FindAVP(name, vendor); err != nil || !bytes.Equal(a.Data.Serialize(), want) {
		t.Errorf("%s is %v (%v), want %x", name, a, err, want)
	}
}

func TestGoDiameterAsMME(t *testing.T) {
	hss := startHSS(t, "hss.localdomain", serveAIR)
	mux, answers := goDiameter("mme.localdomain"), make(chan *diam.Message, 1)
	mux.HandleFunc("AIA", func(_ diam.Conn, m *diam.Message) { answers <- m })
	client := sm.Client{Dict: dict.Default, Handler: mux, MaxRetransmits: 30, VendorSpecificApplicationID: []*diam.AVP{
		diam.NewAVP(260, 0x40, 0, &diam.GroupedAVP{AVP: []*diam.AVP{
			diam.NewAVP(258, 0x40, 0, datatype.Unsigned32(s6aID)), diam.NewAVP(266, 0x40, 0, datatype.Unsigned32(10415)),
		}}),
	}}
	conn, err := client.Dial(hss.Addrs()[0].String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	m := diam.NewRequest(318, s6aID, dict.Default)
	addOrigin(m, "mme.localdomain")
	m.AddAVP(diam.NewAVP(283, 0x40, 0, datatype.DiameterIdentity(dt.Realm)))
	m.AddAVP(diam.NewAVP(1, 0x40, 0, datatype.UTF8String("001010000000001")))
	m.AddAVP(octets(1407, air.VisitedPLMN[:]))
	if _, err := m.WriteTo(conn); err != nil {
		t.Fatal(err)
	}
	aia := dt.Receive(t, answers)
	wantAVP(t, aia, "Result-Code", 0, []byte(u32(2001)))
	wantAVP(t, aia, "Session-Id", 0, []byte("session;1"))
	wantAVP(t, aia, "XRES", 10415, vector.XRES.Bytes())
	wantAVP(t, aia, "KASME", 10415, vector.KASME[:])
}

func TestGoDiameterAsHSS(t *testing.T) {
	mux := goDiameter("hss.localdomain")
	mux.HandleFunc("AIR", func(c diam.Conn, m *diam.Message) {
		wantAVP(t, m, "User-Name", 0, []byte("001010000000001"))
		wantAVP(t, m, "Visited-PLMN-Id", 10415, []byte{0x00, 0xf1, 0x10})
		wantAVP(t, m, "Destination-Realm", 0, []byte(dt.Realm))
		a := m.Answer(2001)
		addOrigin(a, "hss.localdomain")
		a.AddAVP(grouped(1413, grouped(1414,
			octets(1450, vector.KASME[:]), octets(1447, vector.RAND[:]), octets(1448, vector.XRES.Bytes()), octets(1449, vector.AUTN[:]))))
		_, _ = a.WriteTo(c)
	})
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = l.Close() }()
	go func() { _ = diam.Serve(l, mux) }()
	wantVector(t, startMME(t, diameter.PeerConfig{Identity: "hss.localdomain", Address: netip.MustParseAddrPort(l.Addr().String())}))
}

// BenchmarkServeAIR is the codec's share of one answer, beside go-diameter's reading of the request alone.
func BenchmarkServeAIR(b *testing.B) {
	request := []byte(rawAIR(userName + visited + avp(1408, 0xc0, u32(10415)+avp(1410, 0xc0, u32(10415)+u32(1)))))
	b.Run("covey", func(b *testing.B) {
		b.ReportAllocs()
		out, aia := []byte(nil), &s6a.AIA{Vectors: []aka.Vector{vector}}
		for b.Loop() {
			m, err := diameter.Parse(request, diameter.Extensions{})
			err = cmp.Or(err, m.Decode(new(s6a.AIR)))
			if err != nil {
				b.Fatal(err)
			}
			m.Flags, m.Result = 0, diameter.Success
			out = m.Append(out[:0], aia, diameter.Extensions{})
		}
	})
	b.Run("go-diameter reading", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			if _, err := diam.ReadMessage(bytes.NewReader(request), dict.Default); err != nil {
				b.Fatal(err)
			}
		}
	})
}
