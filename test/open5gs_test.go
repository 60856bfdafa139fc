//go:build interop

package test

import (
	"encoding/json"
	"net"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
)

// The programs that the parts of Open5GS need.
var (
	open5gsGateways = []string{"open5gs-pcrfd", "open5gs-upfd", "open5gs-sgwud", "open5gs-smfd", "open5gs-sgwcd"}
	open5gsHome     = []string{"mongod", "open5gs-hssd"}
	open5gsCore     = slices.Concat(open5gsHome, open5gsGateways)
)

type diameterNode struct {
	Name, Address string
	Peers         []diameterNode
}

// diameterNodes has Open5GS's default addresses. The IMS is played by its volte program.
var diameterNodes = func() map[string]diameterNode {
	node := func(name, address string, peers ...diameterNode) diameterNode {
		return diameterNode{name, address, peers}
	}
	mme, hss := node("mme", "127.0.0.2"), node("hss", "127.0.0.8")
	smf, pcrf, ims := node("smf", "127.0.0.4"), node("pcrf", "127.0.0.9"), node("ims", "127.0.0.1")
	mme.Peers, hss.Peers = []diameterNode{hss}, []diameterNode{mme, ims}
	smf.Peers, pcrf.Peers = []diameterNode{pcrf}, []diameterNode{smf, ims}
	return map[string]diameterNode{"mme": mme, "hss": hss, "smf": smf, "pcrf": pcrf}
}()

// Database is the URI of the MongoDB of besideMongoDB.
func (*lab) Database() string { return "mongodb://" + testenv.HostAddress + "/open5gs" }

// besideMongoDB moves the test to a kernel with SCTP, with an empty database in reach.
func besideMongoDB(t *testing.T) bool {
	t.Helper()
	return testenv.OnKernelSCTPBeside(t, func() { startMongoDB(t) })
}

func startMongoDB(t *testing.T) {
	dir := t.TempDir()
	p := testenv.Start(t, "mongod", "--dbpath", dir, "--logpath", filepath.Join(dir, "log"),
		"--bind_ip", testenv.HostAddress, "--nounixsocket", "--wiredTigerCacheSizeGB", "0.25")
	t.Cleanup(p.Kill)
	check.Eventually(t, patience, "mongod listens", func() bool {
		conn, err := net.Dial("tcp", testenv.HostAddress+":27017")
		return err == nil && conn.Close() == nil
	})
}

// copyToMongoDB gives Open5GS the subscribers of covey's database, as mongoimport would.
func (l *lab) copyToMongoDB() {
	l.t.Helper()
	client, err := mongo.Connect(options.Client().ApplyURI(l.Database()))
	check.NoError(l.t, err)
	defer func() { check.NoError(l.t, client.Disconnect(l.t.Context())) }()
	exported := json.NewDecoder(strings.NewReader(l.run(coveyPath(), "subscriber", "export", "--format", "open5gs")))
	for exported.More() {
		var text json.RawMessage
		var document bson.D
		check.NoError(l.t, exported.Decode(&text))
		check.NoError(l.t, bson.UnmarshalExtJSON(text, false, &document))
		_, err := client.Database("open5gs").Collection("subscribers").InsertOne(l.t.Context(), document)
		check.NoError(l.t, err)
	}
}

// open5gsConfig writes the files of one of Open5GS's functions, and returns the path of the YAML.
func (l *lab) open5gsConfig(function string) string {
	l.t.Helper()
	if node, ok := diameterNodes[function]; ok {
		l.write(function+".conf", l.render("open5gs/diameter.conf", node))
	}
	return l.configure("open5gs/" + function + ".yaml")
}

// open5gs starts one of Open5GS's functions.
func (l *lab) open5gs(function string) *testenv.Process {
	l.t.Helper()
	return l.open5gsWith(function, l.open5gsConfig(function))
}

func (l *lab) open5gsWith(function, config string) *testenv.Process {
	l.t.Helper()
	p := l.start("open5gs-"+function+"d", "-c", config)
	l.t.Cleanup(p.Kill) // freeDiameter takes seconds to say goodbye
	p.WaitFor(`initialize\.\.\.done`)
	return p
}

// open5gsGateways starts the SGW, the PGW and their PCRF, and waits until they
// have found each other. The packet network is this host, at 10.45.0.1.
func (l *lab) open5gsGateways(pcrfConfig string) {
	l.t.Helper()
	testenv.IP(l.t, "tuntap add ogstun mode tun", "address add 10.45.0.1/16 dev ogstun",
		"address add 2001:db8:cafe::1/48 dev ogstun nodad", "link set ogstun up")
	l.open5gsWith("pcrf", pcrfConfig)
	l.open5gs("upf")
	l.open5gs("sgwu")
	smf, sgwc := l.open5gs("smf"), l.open5gs("sgwc")
	smf.WaitFor("CONNECTED TO 'pcrf.localdomain'")
	smf.WaitFor("PFCP associated")
	sgwc.WaitFor("PFCP associated")
}

// coveyInOpen5GS starts all of Open5GS's EPC but the MME, and covey's MME on that one's files.
func (l *lab) coveyInOpen5GS() *testenv.Process {
	l.t.Helper()
	l.open5gs("hss")
	l.open5gsGateways(l.open5gsConfig("pcrf"))
	return l.covey("mme", "-c", l.open5gsConfig("mme"))
}

// open5gsFaults are its SGW's own: a command that it lacks, and a request that
// it fails if that comes while it is still deleting a bearer.
var open5gsFaults = regexp.MustCompile(`Delete Bearer Command|Release Access Bearers Request.*mandatory IE incorrect`)

// wantNoRefusal looks for a failure on S11, which a device may never notice.
func (l *lab) wantNoRefusal(mme *testenv.Process) {
	l.t.Helper()
	for _, line := range regexp.MustCompile(`.*gateway 127\.0\.0\.3:2123: .*`).FindAllString(mme.Output(), -1) {
		if !open5gsFaults.MatchString(line) {
			l.t.Error(line)
		}
	}
}
