package nf

import (
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/mme"
)

// loadText loads a file named c.yaml from a fresh working directory.
func loadText(t *testing.T, text string, others ...string) (Config, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	for file := range slices.Chunk(append(others, "c.yaml", text), 2) {
		if err := os.WriteFile(file[0], []byte(file[1]), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return Load("c.yaml", "")
}

func changed(a, b Config) []string {
	return slices.Sorted(slices.Values(changedKeys("", reflect.ValueOf(a), reflect.ValueOf(b))))
}

func TestFileOverDefaults(t *testing.T) {
	c, err := loadText(t, `
mme:
  networks:
    - {plmn: 00101, tacs: &areas [010, 0x10]}
    - {plmn: 310/410, tacs: *areas}
  timers: {t3412: 9m}
  s11:
    pgw_by_apn: {ims: 127.0.0.5}
  groups:
    gateways: [{imsi: 001010000000007, any_group: yes}]
gateway:
agent:
`)
	if err != nil {
		t.Fatal(err)
	}
	if got, want := changed(c, DefaultConfig()), []string{"mme.groups.gateways", "mme.networks", "mme.s11.pgw_by_apn", "mme.timers.t3412"}; !slices.Equal(got, want) {
		t.Errorf("changed %q, want %q", got, want)
	}
	want := []mme.Network{{PLMN: eps.MustPLMN("001/01"), TACs: []eps.TAC{10, 16}}, {PLMN: eps.MustPLMN("310/410"), TACs: []eps.TAC{10, 16}}}
	if !reflect.DeepEqual(c.MME.Networks, want) || c.MME.Timers.T3412 != 9*time.Minute || c.MME.Groups.Gateways[0].IMSI != eps.MustIMSI("001010000000007") {
		t.Errorf("read %+v", c.MME)
	}
	if got := c.Up(); !slices.Equal(got, []string{"hss", "gateway", "agent", "mme"}) {
		t.Errorf("up runs %q", got)
	}
}

func TestEmptyFileIsTheDefaults(t *testing.T) {
	for _, text := range []string{"", "# nothing\n", "---\n", "{}"} {
		if c, err := loadText(t, text); err != nil || changed(c, DefaultConfig()) != nil {
			t.Errorf("%q: %v, changed %q", text, err, changed(c, DefaultConfig()))
		}
	}
}

func TestFaultNamesFileLineAndKey(t *testing.T) {
	for text, want := range map[string]string{
		"mme:\n  name: a\n  nmae: b\n":         "c.yaml:3: mme.nmae: unknown key; those known here are accept_combined,",
		"mme: {tai: &a [*a], s1ap: {}}":        "c.yaml: with its aliases unfolded, it is over the limit",
		"bogus: 1\n":                           "c.yaml:1: bogus: unknown key",
		"db: a\ndb: b\n":                       "c.yaml:2: db: this key is set already, on line 1",
		"log:\n\tlevel: info\n":                "c.yaml:2: level: not valid YAML: indent with spaces",
		"\ndb:\u00a0a\n\nlog: {}\n":            "c.yaml:2: not valid YAML: replace the no-break space",
		"db: a: b\n":                           "c.yaml:1: db: not valid YAML",
		"mme:\n  name: a\n  code: 1: 2\n":      "c.yaml:3: code: not valid YAML",
		"log:\n  level: \"info\ndb: a\n":       "c.yaml:2: level: not valid YAML",
		"mme:\n  name: a\n code: 1\n":          "c.yaml:3: code: not valid YAML",
		"log: {}\ndb: caf\xe9\n":               "c.yaml:2: db: not valid YAML",
		"mme: {name: &a 300, code: *a}":        `c.yaml:1: mme.code: "300" is not a number`,
		"mme:\n  code: \"null\"\n":             `c.yaml:2: mme.code: "null" is not a number`,
		"mme:\n  nmae:\n":                      "c.yaml:2: mme.nmae: unknown key",
		"db: a\n---\ndb: b\n":                  "c.yaml:2: a second document",
		"- a\n":                                "c.yaml: keys are expected here",
		"mme:\n  code: 256\n":                  `c.yaml:2: mme.code: "256" is not a number from 0 to 255`,
		"mme:\n  s1:\n    listen: 127.0.0.2\n": `c.yaml:3: mme.s1.listen: "127.0.0.2" is not an IP address and a port`,
		"mme:\n  timers:\n    t3412: 540\n":    `c.yaml:3: mme.timers.t3412: "540" is not a time with its unit`,
		"mme:\n  ims_voice: maybe\n":           `c.yaml:2: mme.ims_voice: "maybe" is neither`,
		"mme:\n  networks: 00101\n":            "c.yaml:2: mme.networks: a list is expected",
		"mme:\n  name: [a]\n":                  "c.yaml:2: mme.name: a single value is expected",
		"mme:\n  networks:\n  - {plmn: 00101, tacs: [1]}\n  - plmn: 1\n":     "c.yaml:4: mme.networks.1.plmn: ",
		"mme:\n  networks:\n  - {plmn: 00101, tacs: [1]}\n  - plmn: 99970\n": "c.yaml:4: mme.networks.1.tacs: needs at least one",
		"log:\n  level: loud\n":               `c.yaml:2: log.level: "loud" is not one of`,
		"log:\n  format: xml\n":               "c.yaml:2: log.format: ",
		"\ngateway:\n  tun: x\n  mtu: 9\n":    "c.yaml:4: gateway.mtu: must be from 1280",
		"hss:\n  peers:\n  - identity: a b\n": "c.yaml:3: hss.peers.0.identity: ",
		"db: " + strings.Repeat("x", 5<<20):   "c.yaml: a configuration file has at most 4 MiB",
	} {
		if _, err := loadText(t, text); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%.60q:\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestFaultQuotesNoSecret(t *testing.T) {
	for _, text := range []string{
		"aaa: {clients: [hunter2]}",
		"aaa: {clients: hunter2}",
		"aaa: {clients: [{secret:hunter2}]}",
		"aaa: {clients: [{secret=hunter2}]}",
		"aaa: {clients: [{secret: [hunter2]}]}",
		"aaa: {clients: [{secret: *hunter2}]}",
		"aaa: {clients: [{secret: !!int hunter2}]}",
		"mtcgw: {lte: {k: hunter2}}",
		"mtcgw: {s1gw: {key: hunter2}}",
	} {
		_, err := loadText(t, text)
		if err == nil || !strings.HasPrefix(err.Error(), "c.yaml:1: ") || strings.Contains(err.Error(), "hunt") {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestExamplesLoad(t *testing.T) {
	files, _ := filepath.Glob("../configs/*.yaml")
	if len(files) < 4 {
		t.Fatalf("found only %q", files)
	}
	for _, file := range files {
		c, err := Load(file, "")
		if err != nil {
			t.Error(err)
		}
		if keys := changed(c, DefaultConfig()); filepath.Base(file) == "covey.yaml" && keys != nil {
			t.Errorf("%s claims to hold the defaults, but changes %q", file, keys)
		}
	}
}

func TestAPIAddress(t *testing.T) {
	c := DefaultConfig()
	expect := func(want string, names ...string) {
		t.Helper()
		if got := c.APIAddress(names...); got.String() != want {
			t.Errorf("%q: %v, want %s", names, got, want)
		}
	}
	expect("127.0.0.1:9090", c.Up()...)
	expect("127.0.0.2:9090", "mme")
	expect("127.0.0.8:9090", "hss")
	expect("127.0.0.3:9090", "gateway")
	c.MME.S1.Listen = netip.MustParseAddrPort("127.0.1.2:36412")
	expect("127.0.1.2:9090", "mme")
	c.MME.S1.Listen = netip.MustParseAddrPort("192.0.2.1:36412")
	expect("127.0.0.2:9090", "mme") // it leaves loopback only when told to
}

func FuzzLoad(f *testing.F) {
	f.Add("mme:\n  networks: &a [*a]\n", "")
	f.Add("hss:\n  peers: [{identity: a, groups: [b]}]\n", "")
	f.Add("mme: {tai: &a [*a], s1ap: {}}", "")
	f.Add("hss: {freeDiameter: fd.conf}", `Identity="a.b"; ConnectPeer="c" {No_TLS; Port=1;};`)
	f.Fuzz(func(t *testing.T, text, freeDiameter string) {
		lower := strings.ToLower(text + freeDiameter)
		if slices.ContainsFunc([]string{"addr", "name", "listen", "connectto", "/", `\`}, func(s string) bool { return strings.Contains(lower, s) }) {
			t.Skip("it might look up a host, or read another file")
		}
		if _, err := loadText(t, text, "fd.conf", freeDiameter); err != nil && !strings.HasPrefix(err.Error(), "c.yaml") && !strings.HasPrefix(err.Error(), "fd.conf") {
			t.Errorf("the error names no file: %v", err)
		}
	})
}
