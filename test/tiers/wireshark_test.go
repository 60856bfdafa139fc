//go:build interop

package tiers_test

import (
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/internal/capture"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/mme"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/sim"
	"github.com/covey-epc/covey/sim/lab"
	"github.com/covey-epc/covey/trace"
)

func withDissector(t *testing.T, file string) *testenv.Tshark {
	return testenv.NewTshark(t, file, "-X", "lua_script:../../contrib/wireshark/covey.lua", "-d", "udp.port==36498-36499,covey_udp")
}

// dissect fails unless the dissector reads every envelope to its last byte, and
// finds these types on these carriers. A carrier without types has no envelope.
func dissect(t *testing.T, file string, want map[string]string) *testenv.Tshark {
	t.Helper()
	tshark := withDissector(t, file)
	if bad := tshark.Malformed(); len(bad) > 0 {
		t.Errorf("%d packets are malformed, such as %s", len(bad), bad[0])
	}
	found := map[string][]string{}
	for _, row := range tshark.Fields("covey.carrier", "covey.carrier", "covey.type", "covey.content") {
		carrier, _, _ := strings.Cut(row[0], ",")
		for number := range strings.SplitSeq(row[1], ",") {
			n, _ := strconv.Atoi(number)
			found[carrier] = append(found[carrier], group.Type(n).String())
		}
		if row[2] != "" {
			t.Errorf("on %s, type %s has content that was not read", carrier, row[1])
		}
	}
	for carrier, types := range want {
		missing := slices.DeleteFunc(strings.Fields(types), func(name string) bool { return slices.Contains(found[carrier], name) })
		if len(found[carrier]) == 0 || len(missing) > 0 {
			t.Errorf("%s has %d messages, and lacks %v", carrier, len(found[carrier]), missing)
		}
	}
	return tshark
}

func TestInteropWiresharkReadsTheSimulations(t *testing.T) {
	const round = "HELLO CHALLENGE RESPONSE RESULT NAS-UP NAS-ACK "
	attach := func(scheme string) func(sim.Options) (sim.Report, error) {
		return func(o sim.Options) (sim.Report, error) {
			o.Faulty = 1
			return sim.Attach(t.Context(), sim.AttachOptions{Options: o, Scheme: scheme})
		}
	}
	handover := func(path sim.Path) func(sim.Options) (sim.Report, error) {
		return func(o sim.Options) (sim.Report, error) {
			return sim.Handover(t.Context(), sim.HandoverOptions{Options: o, Scheme: sim.SEGHAS, Path: path})
		}
	}
	wifi := func(o sim.Options) (sim.Report, error) {
		return sim.WiFi(t.Context(), sim.WiFiOptions{Options: o, Scheme: "eg-aka"})
	}
	for name, c := range map[string]struct {
		run  func(sim.Options) (sim.Report, error)
		want map[string]string
	}{
		"hgmaka": {attach("hgmaka"), map[string]string{
			"capillary": round + "BEACON", "sealed": "", "s1ap": round + "SPLIT TAGS", "nas": "HELLO CHALLENGE", "diameter": "VECTOR-REQUEST VECTORS",
		}},
		"shamir": {attach("shamir"), map[string]string{"capillary": round, "s1ap": round, "diameter": "GRANT-REQUEST GRANTS"}},
		"dgbaka": {attach("dgbaka"), map[string]string{"nas": "HELLO CHALLENGE"}},
		"x2":     {handover(sim.OverX2), map[string]string{"capillary": "BEACON HO-OFFER HO-COMMAND", "sealed": "", "x2ap": "BUNDLE", "s1ap": "BUNDLE"}},
		"s10":    {handover(sim.OverS10), map[string]string{"s1ap": "BUNDLE", "s10": ""}},
		"eg-aka": {wifi, map[string]string{"eap": "CHALLENGE RESPONSE", "diameter": "GRANTS"}},
	} {
		t.Run(name, func(t *testing.T) {
			const devices = 100 // so that bundles come in fragments
			o := sim.Options{Devices: devices, GroupSize: devices, Pcap: filepath.Join(t.TempDir(), "sim.pcap")}
			r, err := c.run(o)
			if err != nil {
				t.Fatal(err)
			}
			tshark := dissect(t, o.Pcap, c.want)
			if got, want := tshark.Count(`udp && covey.carrier in {"capillary", "sealed"}`), r.Interfaces[trace.Capillary].Messages+r.Interfaces[trace.Backhaul].Messages; int64(got) != want {
				t.Errorf("the dissector counts %d datagrams, and the report %d", got, want)
			}
			if name == "x2" && (tshark.Count("covey.fragment") == 0 || len(tshark.Values("covey", "x2ap.HandoverRequest_element")) == 0) {
				t.Error("no Handover Request came out of a reassembled bundle")
			}
		})
	}
}

// The null cipher lets the gateway's Generic NAS Transport be read. No round
// registers a member under it, so the MME then restarts with another.
func TestInteropWiresharkReadsEnrolmentAndKeyManagement(t *testing.T) {
	file := filepath.Join(t.TempDir(), "keys.pcap")
	pcap := check.Must(capture.Create(file))
	cipher := nas.EEA0
	s := newSite(t, "shamir", 2, 1, 50, func(cfg *lab.Config) {
		list := cfg.MME
		cfg.Hooks.OnPacket, cfg.MME = pcap.Packet, func(c *mme.Config) { list(c); c.Security.Ciphering = []nas.EEA{cipher} }
	})
	s.hooks.OnPacket = func(p trace.Packet) {
		if p.Link == trace.Capillary {
			pcap.Packet(p)
		}
	}
	s.raise(s.core.MME.S1Addr())
	h := s.groups[0]
	rejected := func(m *member) error {
		if err := s.join(m, ran.CapillaryConfig{}); !errors.Is(err, ran.ErrNotAdmitted) {
			return fmt.Errorf("the round ended with %w", err)
		}
		return nil
	}
	s.all(h.members, rejected)
	s.keyed(h)
	s.all(h.members, rejected)
	s.agreed(h.members, s.forceRekey(h))
	cipher = nas.EEA2
	check.NoError(s, s.core.RestartMME(s.ctx))
	s.enrol(h)
	s.relay(h.members[1:2], device.SessionConfig{})
	check.NoError(s, s.exchange(h.members[1], "data"))
	leaver := h.members[0].card.IMSI()
	epoch := s.rekey(h, func() error { return store.Leave(s.ctx, s.core.DB, h.name, []eps.IMSI{leaver}) })
	s.agreed(h.members[1:], epoch)
	check.NoError(s, lab.Until(s.ctx, func() bool { return !s.core.Busy() }))
	check.NoError(s, pcap.Close())

	const home = "ENROL ENROL-CHALLENGE ENROL-PROOF WELCOME PATH-REQUEST PATH REKEY "
	tshark := dissect(t, file, map[string]string{
		"capillary": home + "NAS-UP NAS-ACK NAS-DOWN", "transport": home + "FILTER-REQUEST FILTER HELLO CHALLENGE RESPONSE RESULT",
		"diameter": home + "REVOKE STATUS",
	})
	revokes := tshark.Fields(fmt.Sprint("covey.type == ", uint8(group.TypeRevoke)), "covey.gid", "covey.imsi")
	if want := []string{h.cfg.Group.String(), leaver.String()}; !slices.Equal(revokes[len(revokes)-1], want) {
		t.Errorf("REVOKE reads %v, want %v", revokes, want)
	}
}

func TestInteropWiresharkMarksWhatIsCutShort(t *testing.T) {
	file := filepath.Join(t.TempDir(), "short.pcap")
	pcap := check.Must(capture.Create(file))
	whole := group.Encode(1, group.RID{1}, group.MemberAck{OK: true})
	for n := 1; n <= len(whole); n++ {
		pcap.Packet(trace.Packet{Link: trace.Capillary, Local: anyPort, Remote: netip.MustParseAddrPort("127.0.0.2:1"), Data: whole[:n]})
	}
	if err := pcap.Close(); err != nil {
		t.Fatal(err)
	}
	tshark := withDissector(t, file)
	if marked, crashed := tshark.Count("covey.malformed"), tshark.Count("_ws.lua.error"); marked != len(whole)-1 || crashed > 0 {
		t.Errorf("%d of %d prefixes are marked, and %d broke the script", marked, len(whole)-1, crashed)
	}
}

func TestInteropWiresharkShowsTheFieldsOfBothVersions(t *testing.T) {
	item := group.Item(check.Hex("27a1a2a3a405c1c2c3d1d2d3d4d5d6d7d8"))
	outcome := group.Outcome{Algorithms: group.Algorithms{EEA: nas.EEA2, EIA: nas.EIA3, KSI: 4}, Item: item}
	uplink := group.MemberUplink{STMSI: eps.STMSI{Code: 9, MTMSI: 0xc0000102}, Item: item}
	both := group.NewBitmap(2)
	both.Set(0)
	both.Set(1)
	round, batch := group.RID{7: 1}, group.RID{7: 2}
	encode := func(rid group.RID, body group.Body) []byte { return group.Encode(2, rid, body) }
	old := func(kind group.Type, content string) []byte {
		return append([]byte{1}, encode(round, group.Raw{Kind: kind, Content: check.Hex(content)})[1:]...)
	}
	samples := []struct {
		link     trace.Link
		envelope []byte
		want     string
	}{
		{trace.S1, encode(round, group.Hello{Net: "net", Entries: make([]group.Entry, 2)}), "version=2 members=2"},
		{trace.S1, encode(round, group.Response{Answered: both, Boxes: []group.Box{{1, 2}, {3}}}), "bitmap=c0 box=0102,03"},
		{trace.S1, encode(round, group.Result{Decided: both, Outcomes: []group.Outcome{{}, outcome}}), "eea=2 eia=3 ksi=4 security_header=2 mac=a1a2a3a4 sequence=5"},
		{trace.S1, group.Encode(0, batch, group.NASUp{Uplinks: []group.Uplink{{Handle: "a", MemberUplink: uplink}}}), "items=1 handle=61 mme_code=9 m_tmsi=0xc0000102 ciphered=c1c2c3"},
		{trace.S1, group.Encode(0, batch, group.NASAck{Accepted: group.NewBitmap(1)}), "bitmap=00"},
		{trace.S1, group.Encode(0, group.RID{3: 7}, group.NASDown{Downlinks: []group.Downlink{{Handle: "b", Item: item}}}), "handle=62 item_tag=d1d2d3d4d5d6d7d8"},
		{trace.S1, old(group.TypeResponse, "c0"+strings.Repeat("11", 16)), "version=1 bitmap=c0 box="},
		{trace.S1, old(group.TypeResult, "c000f110000201"), "gummei=00f110000201"},
		{trace.Capillary, encode(round, group.NewFiltered(round, group.MemberResponse{Box: group.Box{7}}, 3, group.FilterKey{})), "box=07 epoch=3"},
		{trace.Capillary, encode(round, outcome), "eea=2 ciphered=c1c2c3"},
		{trace.Capillary, encode(round, group.Outcome{}), "type=5 answer="},
		{trace.Capillary, group.Encode(0, group.RID{}, group.NewFiltered(group.RID{}, uplink, 3, group.FilterKey{})), "m_tmsi=0xc0000102 item_tag=d1d2d3d4d5d6d7d8 epoch=3"},
		{trace.Capillary, group.Encode(0, group.RID{}, group.MemberAck{OK: true, Tag: item.Tag()}), "ok=1 item_tag=d1d2d3d4d5d6d7d8"},
		{trace.Capillary, group.Encode(0, group.RID{}, group.MemberDownlink{Item: item}), "sequence=5"},
		{trace.Capillary, old(group.TypeResult, "0100f110000201"), "version=1 ok=1 gummei=00f110000201"},
	}
	file := filepath.Join(t.TempDir(), "samples.pcap")
	pcap := check.Must(capture.Create(file))
	oid := check.Must(s1ap.ParseOID(group.DefaultCodePoints().PrivateOID()))
	var fields []string
	for _, s := range samples {
		data := s.envelope
		if s.link == trace.S1 {
			data = check.Must(s1ap.Append(nil, &s1ap.PrivateMessage{IEs: []s1ap.PrivateIE{{ID: oid, Value: data}}}))
		}
		pcap.Packet(trace.Packet{Link: s.link, Local: netip.MustParseAddrPort("127.0.0.1:2"), Remote: netip.MustParseAddrPort("127.0.0.2:1"), Data: data})
		for pair := range strings.FieldsSeq(s.want) {
			name, _, _ := strings.Cut(pair, "=")
			fields = append(fields, "covey."+name)
		}
	}
	check.NoError(t, pcap.Close())
	slices.Sort(fields)
	fields = slices.Compact(fields)
	rows := dissect(t, file, nil).Fields("covey.type", fields...)
	check.Is(t, "messages", len(rows), len(samples))
	for i, s := range samples {
		for pair := range strings.FieldsSeq(s.want) {
			name, want, _ := strings.Cut(pair, "=")
			check.Is(t, fmt.Sprintf("%s of sample %d", name, i), rows[i][slices.Index(fields, "covey."+name)], want)
		}
	}
}
