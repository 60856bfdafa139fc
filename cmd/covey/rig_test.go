package main

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/testenv"
)

const (
	asProgram = "COVEY_TEST_AS_PROGRAM"
	testK     = "465b5ce8b199b49faa5f0a2ee238a6bc"
	testOPc   = "cd63cb71954a9f4e48a5994e37a02baf"
)

// TestMain lets the test binary stand in for the program, for tests of signals.
func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
	}
	goleak.VerifyTestMain(testenv.WithOwnState(m))
}

// expectRun runs a command line, and checks its exit code and that its output has each text.
func expectRun(t *testing.T, code int, args []string, texts ...string) (stdout string) {
	t.Helper()
	var out, errs strings.Builder
	if got := run(t.Context(), args, strings.NewReader(""), &out, &errs); got != code {
		t.Fatalf("covey %q exited with %d, want %d:\n%s%s", args, got, code, &out, &errs)
	}
	expectTexts(t, fmt.Sprint("covey ", args), out.String()+errs.String(), texts...)
	return out.String()
}

// expectTexts takes any run of spaces for one.
func expectTexts(t *testing.T, what, got string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(strings.Join(strings.Fields(got), " "), text) {
			t.Errorf("%s lacks %q:\n%.3000s", what, text, got)
		}
	}
}

func expectOK(t *testing.T, line string, texts ...string) string {
	t.Helper()
	return expectRun(t, 0, strings.Fields(line), texts...)
}

func expectFailure(t *testing.T, line string, texts ...string) {
	t.Helper()
	expectRun(t, 1, strings.Fields(line), texts...)
}

func putFile(t *testing.T, name, text string) {
	t.Helper()
	if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

// putCards writes a file of n subscribers, numbered from first.
func putCards(t *testing.T, name string, first, n int) {
	text := []byte("imsi,k,opc\n")
	for i := range n {
		text = fmt.Appendf(text, "%v,%s,%s\n", eps.MustIMSI("001010000000000").Add(first+i), testK, testOPc)
	}
	putFile(t, name, string(text))
}

// site is a working directory with a covey.yaml, on a loopback address of its own.
type site struct {
	*testing.T
	host, config string
}

func newSite(t *testing.T) *site {
	t.Chdir(t.TempDir())
	s := &site{T: t, host: fmt.Sprintf("127.%d.%d.1", 100+rand.N(100), rand.N(256))}
	l, err := net.Listen("tcp", s.host+":0")
	if err != nil {
		t.Skipf("this machine has only one loopback address: %v", err)
	}
	l.Close()
	s.config = strings.ReplaceAll(`api: {listen: "HOST:9090", token_file: token}
hss: {listen: [{address: "HOST:3868", transport: tcp}]}
gateway: {s11: "HOST:2124", gtpu: "HOST:2152", tun: ""}
mme:
  s1: {listen: "HOST:36412"}
  s11: {listen: "HOST:2123", sgws: ["HOST:2124"]}
  s6a: {peers: [{identity: hss.localdomain, address: "HOST:3868", transport: tcp}]}
`, "HOST", s.host)
	putFile(t, "covey.yaml", s.config)
	putFile(t, "token", "the-first-of-two-tokens\n")
	return s
}

// start runs a function as a process, and waits until it is ready.
func (s *site) start(function string) *testenv.Process {
	self, err := os.Executable()
	if err != nil {
		s.Fatal(err)
	}
	cmd := exec.Command(self, function, "-c", "covey.yaml")
	cmd.Env = append(os.Environ(), asProgram+"=1")
	p := testenv.StartCommand(s, cmd)
	p.WaitFor(`msg"?[=:]"?ready`)
	return p
}

func (s *site) attach(file string) string {
	return "sim attach --mme " + s.host + " --subscribers " + file
}

func (s *site) get(path, token string, status int, texts ...string) {
	s.Helper()
	req, _ := http.NewRequest(http.MethodGet, "http://"+s.host+":9090"+path, nil)
	req.Close = true
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		s.Fatal(err)
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(resp.Body)
	if resp.StatusCode != status {
		s.Errorf("%s: got %s %s, want %d", path, resp.Status, body, status)
	}
	expectTexts(s.T, path, string(body), texts...)
}
