package bench

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
)

// envDir holds the program and the results. It is set already in a guest.
const envDir = "COVEY_BENCH_DIR"

// host keeps clear of a lab on the default addresses.
const host = "127.0.77.1"

const config = `log: {level: info}
api: {listen: "` + host + `:0"}
hss: {listen: [{address: "` + host + `:3868", transport: tcp}]}
gateway: {s11: "` + host + `:2124", gtpu: "` + host + `:2152", tun: "", ipv4_pool: 10.0.0.0/8}
mme:
  s1: {listen: "` + host + `:36412"}
  s11: {listen: "` + host + `:2123", sgws: ["` + host + `:2124"], user_plane: "` + host + `:2153"}
  s6a: {prefetch: false, batching: false, peers: [{identity: hss.localdomain, address: "` + host + `:3868", transport: tcp}]}
`

func TestMain(m *testing.M) {
	if os.Getenv(envDir) != "" {
		m.Run()
		return
	}
	dir, err := os.MkdirTemp("", "covey-bench")
	if err == nil {
		err = os.Setenv(envDir, dir)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	m.Run()
	if rows, err := os.ReadFile(inDir("results")); err == nil {
		w := tabwriter.NewWriter(os.Stdout, 0, 0, 3, ' ', 0)
		fmt.Fprintf(w, "\nmeasure\tcovey\treference\tratio\ttarget\n%s\n", rows)
		_ = w.Flush()
	}
}

func inDir(name string) string { return filepath.Join(os.Getenv(envDir), name) }

// rig is an empty directory in which covey runs.
type rig struct {
	*testing.B
	dir string
}

func newRig(b *testing.B) *rig {
	r := &rig{B: b, dir: b.TempDir()}
	if _, err := os.Stat(inDir("covey")); err != nil {
		r.run("go", "build", "-C", testenv.Root(), "-o", inDir("covey"), "./cmd/covey")
	}
	r.write("covey.yaml", config)
	return r
}

func (r *rig) write(name, text string) {
	check.NoError(r, os.WriteFile(filepath.Join(r.dir, name), []byte(text), 0o600))
}

func (r *rig) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env = r.dir, append(os.Environ(), "XDG_STATE_HOME="+r.dir)
	return cmd
}

func (r *rig) run(program string, args ...string) string {
	r.Helper()
	var stderr strings.Builder
	cmd := r.command(program, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		r.Fatalf("%v: %v\n%s%s", cmd, err, out, &stderr)
	}
	return string(out)
}

func (r *rig) covey(args ...string) string { return r.run(inDir("covey"), args...) }

func (r *rig) provision(devices int, db string) {
	r.write("fleet.csv", r.covey("sim", "subscribers", "--devices", strconv.Itoa(devices)))
	r.covey("subscriber", "import", "fleet.csv", "--db", db)
}

// serve starts a function of covey, and waits until it can work.
func (r *rig) serve(function, db string) *testenv.Process {
	p := testenv.StartCommand(r.B, r.command(inDir("covey"), function, "-c", "covey.yaml", "--db", db))
	p.WaitFor(`\bready\b`)
	if function == "up" || function == "mme" {
		p.WaitFor(`Diameter peer is up.*peer=hss\.localdomain`)
	}
	return p
}

// bench runs covey bench, which fails on any wrong answer, and returns its rate.
func (r *rig) bench(devices int, args ...string) float64 {
	r.Helper()
	var result struct {
		PerSecond float64 `json:"per_second"`
		Ciphering map[string]int
	}
	out := r.covey(slices.Concat([]string{"bench"}, args, []string{"--json", "--devices", strconv.Itoa(devices)})...)
	check.NoError(r, json.Unmarshal([]byte(out), &result))
	if args[0] == "attach" && result.Ciphering["EEA2"] != devices {
		r.Fatalf("not all NAS was ciphered by EEA2: %s", out)
	}
	return result.PerSecond
}

func (r *rig) proc(p *testenv.Process, file string) string {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", p.Pid(), file))
	check.NoError(r, err)
	return string(text)
}

func (r *rig) number(s string) float64 {
	n, err := strconv.ParseFloat(s, 64)
	check.NoError(r, err)
	return n
}

// cpu returns the time that a process has run, in user space and in the kernel.
func (r *rig) cpu(p *testenv.Process) time.Duration {
	const utime, stime, tick = 13, 14, 10 * time.Millisecond // proc_pid_stat(5)
	fields := strings.Fields(r.proc(p, "stat"))
	return time.Duration(r.number(fields[utime])+r.number(fields[stime])) * tick
}

// peakMemory returns the most bytes that a process has had resident.
func (r *rig) peakMemory(p *testenv.Process) float64 {
	return 1024 * r.number(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindStringSubmatch(r.proc(p, "status"))[1])
}

// A result is a row of the final table.
type result struct {
	measure   string
	unit      string // tells the ratios of one benchmark apart
	ours      float64
	reference string
	theirs    float64 // zero if the reference is not on PATH
	// The target is that ours/theirs is atLeast or atMost this.
	atLeast, atMost float64
}

func (r *rig) report(row result) {
	text := fmt.Sprintf("%s\t%.0f\t%s was not measured\t\t\n", row.measure, row.ours, row.reference)
	if row.theirs > 0 {
		ratio := row.ours / row.theirs
		target, met := fmt.Sprint("at least ", row.atLeast), ratio >= row.atLeast
		if row.atMost > 0 {
			target, met = fmt.Sprint("at most ", row.atMost), ratio <= row.atMost
		}
		if !met {
			target += ": missed"
		}
		text = fmt.Sprintf("%s\t%.0f\t%.0f, %s\t%.2f\t%s\n", row.measure, row.ours, row.theirs, row.reference, ratio, target)
		r.ReportMetric(ratio, cmp.Or(row.unit, "ratio"))
	}
	r.ReportMetric(0, "ns/op")
	f, err := os.OpenFile(inDir("results"), os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
	check.NoError(r, err)
	_, err = f.WriteString(text)
	check.NoError(r, err)
	check.NoError(r, f.Close())
}

func onPath(programs ...string) bool {
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			return false
		}
	}
	return true
}
