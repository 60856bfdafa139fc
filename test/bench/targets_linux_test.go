package bench

import (
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/mongotest"
	"github.com/covey-epc/covey/internal/testenv"
)

// Each of these is one run, whatever b.N is: give -benchtime 1x.

const sqlite = "covey.db"

func BenchmarkBesideOpen5GS(b *testing.B) {
	var open5gs float64
	b.Run("MongoDB", func(b *testing.B) {
		const devices = 50_000
		testenv.Peer(b, "mongod")
		r, db := newRig(b), mongotest.Lone(b).URL("open5gs")
		r.provision(devices, db)
		if onPath("open5gs-hssd") {
			open5gs = r.open5gsVectors(db)
		}
		r.serve("hss", db)
		ours := r.bench(devices, "s6a", "--hss", host, "--in-flight", "1024")
		r.report(result{measure: "vectors/s, on MongoDB", ours: ours, reference: "Open5GS", theirs: open5gs, atLeast: 5})
	})
	b.Run("SQLite", func(b *testing.B) {
		const devices = 500_000
		r := newRig(b)
		r.provision(devices, sqlite)
		r.serve("hss", sqlite)
		ours := r.bench(devices, "s6a", "--hss", host, "--in-flight", "1024")
		r.report(result{measure: "vectors/s", ours: ours, reference: "Open5GS", theirs: open5gs, atLeast: 100})
	})
	b.Run("Attach", func(b *testing.B) {
		r := newRig(b)
		ours, _ := r.attach(100_000, 1024)
		r.report(result{measure: "attaches/s", ours: ours, reference: "Open5GS's vectors/s", theirs: open5gs, atLeast: 10})
	})
}

// open5gsVectors returns the best rate of Open5GS's HSS, over loads from light to covey's.
func (r *rig) open5gsVectors(db string) (best float64) {
	r.write("hss.yaml", "db_uri: "+db+"\nlogger: {level: error}\nglobal: {max: {ue: 1024}}\nhss: {freeDiameter: hss.conf}\n")
	conf := `Identity = "hss.localdomain"; Realm = "localdomain"; ListenOn = "` + host + `"; SecPort = 0; No_SCTP; NoRelay;
ConnectPeer = "mme.localdomain" { ConnectTo = "` + host + `"; Port = 1; No_TLS; };
`
	for _, dictionary := range []string{"rfc5777", "mip6i", "nasreq", "nas_mipv6", "dcca", "dcca_3gpp"} {
		conf += `LoadExtension = "dict_` + dictionary + `.fdx";` + "\n"
	}
	r.write("hss.conf", conf)
	for _, inFlight := range []string{"8", "64", "1024"} {
		p := testenv.StartCommand(r.B, r.command("open5gs-hssd", "-c", "hss.yaml"))
		check.Eventually(r, time.Minute, "Open5GS listens", func() bool {
			conn, err := net.Dial("tcp", host+":3868")
			return err == nil && conn.Close() == nil
		})
		best = max(best, r.bench(5000, "s6a", "--hss", host, "--in-flight", inFlight))
		p.Kill()
	}
	return best
}

// attach returns the rate of a fresh covey up, and its CPU time for a device.
func (r *rig) attach(devices, inFlight int) (perSecond float64, cpu time.Duration) {
	r.provision(devices, sqlite)
	core := r.serve("up", sqlite)
	defer core.Kill()
	before := r.cpu(core)
	perSecond = r.bench(devices, "attach", "--mme", host, "--in-flight", strconv.Itoa(inFlight))
	return perSecond, (r.cpu(core) - before) / time.Duration(devices)
}

func BenchmarkScaling(b *testing.B) {
	r := newRig(b)
	_, small := r.attach(10_000, 256)
	_, large := newRig(b).attach(100_000, 256)
	r.report(result{
		measure: "CPU µs/device, at 100,000", ours: large.Seconds() * 1e6,
		reference: "at 10,000", theirs: small.Seconds() * 1e6, atMost: 1.3,
	})
}

func BenchmarkMemory(b *testing.B) {
	const devices = 1_000_000
	r := newRig(b)
	r.provision(devices, sqlite)
	r.serve("hss", sqlite)
	r.serve("gateway", sqlite)
	mme := r.serve("mme", sqlite)
	r.bench(devices, "attach", "--mme", host, "--enbs", "100", "--in-flight", "1024")
	r.report(result{measure: "MME bytes/device, at a million", ours: r.peakMemory(mme) / devices, reference: "the budget", theirs: 2000, atMost: 1})
}

// BenchmarkBesideSrsEPC runs itself again in a guest, since srsEPC needs kernel SCTP and a TUN device.
func BenchmarkBesideSrsEPC(b *testing.B) {
	const inGuest = "COVEY_BENCH_GUEST"
	r := newRig(b)
	if os.Getenv(inGuest) == "" {
		testenv.Peer(b, "linux.uml")
		self, err := os.Executable()
		check.NoError(r, err)
		b.Setenv(inGuest, "1")
		r.run(filepath.Join(testenv.Root(), "test", "with-kernel-sctp"), "--guest", self, "-test.run=^$", "-test.benchtime=1x", "-test.bench=BesideSrsEPC")
		return
	}
	ours, _ := r.attach(10_000, 256)
	row := result{measure: "attaches/s, on kernel SCTP in a guest", ours: ours, reference: "srsEPC", atLeast: 10}
	if onPath("srsepc") {
		for _, inFlight := range []string{"1", "8"} {
			row.theirs = max(row.theirs, r.srsEPCAttaches(inFlight))
		}
	}
	r.report(row)
}

func (r *rig) srsEPCAttaches(inFlight string) float64 {
	const devices = 1000
	r.write("user_db.csv", r.covey("sim", "subscribers", "--devices", strconv.Itoa(devices), "--format", "srsran"))
	r.write("epc.conf", `[mme]
tac = 1
mme_bind_addr = `+host+`
apn = internet
encryption_algo = EEA2
integrity_algo = EIA2
[hss]
db_file = user_db.csv
[spgw]
gtpu_bind_addr = `+host+`
[log]
all_level = error
filename = epc.log
`)
	p := testenv.StartCommand(r.B, r.command("sh", "-c", "exec srsepc epc.conf >/dev/null")) // it prints each step of an attach
	defer p.Kill()
	check.Eventually(r, time.Minute, "srsEPC listens", func() bool {
		endpoints, _ := os.ReadFile("/proc/net/sctp/eps")
		return strings.Contains(string(endpoints), " 36412 ")
	})
	return r.bench(devices, "attach", "--mme", host, "--in-flight", inFlight)
}
