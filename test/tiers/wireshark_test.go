//go:build interop

package tiers_test

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/internal/capture"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/mme"
	"github.com/covey-epc/covey/nas"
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
	const round = "HELLO CHALLENGE RESPONSE RESULT "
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
			"capillary": round + "BEACON", "sealed": "", "s1ap": round + "SPLIT TAGS", "nas": "BIND HELLO CHALLENGE", "diameter": "VECTOR-REQUEST VECTORS",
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

// The null cipher lets Generic NAS Transport be read.
func TestInteropWiresharkReadsEnrolmentAndKeyManagement(t *testing.T) {
	file := filepath.Join(t.TempDir(), "keys.pcap")
	pcap := check.Must(capture.Create(file))
	s := newSite(t, "shamir", 2, 1, 50, func(cfg *lab.Config) {
		list := cfg.MME
		cfg.Hooks.OnPacket, cfg.MME = pcap.Packet, func(c *mme.Config) { list(c); c.Security.Ciphering = []nas.EEA{nas.EEA0} }
	})
	s.hooks.OnPacket = func(p trace.Packet) {
		if p.Link == trace.Capillary {
			pcap.Packet(p)
		}
	}
	s.raise(s.core.MME.S1Addr())
	h := s.groups[0]
	s.enrol(h)
	leaver := h.members[0].card.IMSI()
	epoch := s.rekey(h, func() error { return store.Leave(s.ctx, s.core.DB, h.name, []eps.IMSI{leaver}) })
	s.agreed(h.members[1:], epoch)
	check.NoError(s, lab.Until(s.ctx, func() bool { return !s.core.Busy() }))
	check.NoError(s, pcap.Close())

	const home = "ENROL ENROL-CHALLENGE ENROL-PROOF WELCOME PATH-REQUEST PATH REKEY "
	tshark := dissect(t, file, map[string]string{
		"capillary": home, "transport": home + "FILTER-REQUEST FILTER HELLO CHALLENGE RESPONSE RESULT", "diameter": home + "REVOKE STATUS",
	})
	revokes := tshark.Fields(fmt.Sprint("covey.type == ", uint8(group.TypeRevoke)), "covey.gid", "covey.imsi")
	if want := []string{h.cfg.Group.String(), leaver.String()}; !slices.Equal(revokes[len(revokes)-1], want) {
		t.Errorf("REVOKE reads %v, want %v", revokes, want)
	}
}

func TestInteropWiresharkMarksWhatIsCutShort(t *testing.T) {
	file := filepath.Join(t.TempDir(), "short.pcap")
	pcap := check.Must(capture.Create(file))
	whole := group.Encode(1, group.RID{1}, group.MemberResult{OK: true})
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
