package mme

import (
	"encoding/hex"
	"errors"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/journal"
	"github.com/covey-epc/covey/internal/record"
	"github.com/covey-epc/covey/nas"
)

// flagPatterns are enough for each flag of a record to differ from every other in one of them.
const flagPatterns = 4

// fullRecord has a value of its own in every field that is stored.
func fullRecord(pattern int) *deviceRecord {
	addr := netip.MustParseAddr
	tunnel := func(n byte) eps.Tunnel {
		return eps.Tunnel{Addr: netip.AddrFrom4([4]byte{10, 0, 0, n}), TEID: 1000 + eps.TEID(n)}
	}
	d := &device{
		imsi: testIMSI, imei: "3534900698733190", teid: 0x1230, oldTMSI: 0xc000_0002, gutiAllocated: 1_900_000_001, mode: nas.NBS1,
		guti:           eps.GUTI{GUMMEI: eps.GUMMEI{PLMN: testPLMN, Group: 300, Code: 31}, MTMSI: 0xc000_0001},
		security:       nas.Security{KASME: aka.KASME{1}, EncKey: aka.NASKey{2}, IntKey: aka.NASKey{3}, UplinkCount: 40, DownlinkCount: 50, KSI: 4, EEA: nas.EEA2, EIA: nas.EIA3},
		keyHistory:     keyHistory{keyed: 1_900_000_002, keyTag: 77, skips: 2},
		ueCapabilities: ueCapabilities{network: "\xe0\x60", ms: "\x01\x02\x03", nr: "\x04\x05\x06\x07", drx: 0x0a08},
		powerSaving:    powerSaving{periodic: time.Hour, t3324: 0x21, edrx: 0x35},
		tai:            eps.TAI{PLMN: eps.MustPLMN("999/70"), TAC: 7},
		ecgi:           eps.ECGI{PLMN: eps.MustPLMN("310/410"), Cell: 0x1901},
		subscription: &eps.Subscription{
			MSISDN: "4912345", Restriction: eps.NoWBEUTRAN, PeriodicTAU: 2 * time.Hour, AMBR: eps.BitRates{Uplink: 11, Downlink: 12},
			APNs: []eps.APNConfig{{
				ContextID: 5, Name: "meters", Type: eps.IPv4v6, QCI: 9, ARP: eps.ARP{Priority: 8, MayPreempt: true}, AMBR: eps.BitRates{Uplink: 13, Downlink: 14},
				IPv4: addr("10.45.0.9"), IPv6: addr("2001:db8::9"), PGW: addr("10.0.0.9"),
			}},
		},
	}
	p := &pdn{
		apn: "meters", address: eps.PDNAddress{Type: eps.IPv4v6, IPv4: addr("10.45.0.2"), IPv6: addr("2001:db8::2")},
		ambr: eps.BitRates{Uplink: 15, Downlink: 16}, pgw: tunnel(1), sgwTEID: 0x4560,
	}
	qos := eps.QoS{QCI: 1, ARP: eps.ARP{Priority: 2, Preemptable: true}, MBR: eps.BitRates{Uplink: 17, Downlink: 18}, GBR: eps.BitRates{Uplink: 19, Downlink: 20}}
	p.bearers = []*bearer{{pdn: p, ebi: 5, active: true, sgw: tunnel(2), pgw: tunnel(3)}, {pdn: p, ebi: 6, qos: qos, sgw: tunnel(4), pgw: tunnel(5)}}
	d.pdns = []*pdn{p}
	for i, flag := range []*bool{
		&d.controlPlane, &d.batched, &d.hss.urrpMME, &d.downlinkUp, &d.dataWaiting, &d.accepted, &d.keyDue, &d.keyUnsafe,
		&d.subscription.Barred, &p.created, &p.s11u, &p.adopted,
	} {
		*flag = (i+1)>>pattern&1 != 0
	}
	return &deviceRecord{dev: d, idleSince: 1_900_000_003, sgw: netip.MustParseAddrPort("10.0.0.6:2123"), s11: netip.MustParseAddrPort("10.0.0.7:2124")}
}

func fullOrphan() *orphan {
	return &orphan{imsi: testIMSI, sgw: &sgw{addr: netip.MustParseAddrPort("[2001:db8::6]:2123")}, teid: 0x4560, sender: 0x1230, ebi: 6}
}

// goldenRecords returns the lines of a file in testdata: fullRecord in each pattern, and then fullOrphan.
// Those files stand for what users have stored, so -update leaves them alone.
func goldenRecords(t testing.TB, name string) (devices [][]byte, orphan []byte) {
	text, err := os.ReadFile(filepath.Join("testdata", name))
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.FieldsSeq(string(text)) {
		b, err := hex.DecodeString(line)
		if err != nil {
			t.Fatal(err)
		}
		devices = append(devices, b)
	}
	return devices[:flagPatterns], devices[flagPatterns]
}

func encoded(describe func(*record.Coder)) string {
	return hex.EncodeToString(new(record.Coder).Encode(describe))
}

func TestTheTagsOfVersion3StayAsTheyAre(t *testing.T) {
	devices, orphanRecord := goldenRecords(t, "records-v3.hex")
	for pattern, golden := range devices {
		want := fullRecord(pattern)
		check.Is(t, "a device's record", encoded(want.describe), hex.EncodeToString(golden))
		got := &deviceRecord{dev: &device{imsi: testIMSI, subscription: new(eps.Subscription)}}
		if err := record.Decode(golden, got.describe); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("read %+v (%v), want %+v", got.dev, err, want.dev)
		}
	}
	check.Is(t, "an orphan's record", encoded(fullOrphan().describe), hex.EncodeToString(orphanRecord))
}

func TestAFileOfVersion2IsMigratedWithRecordsOfBothVersions(t *testing.T) {
	const addedInVersion2 = 10 // bytes, in these records
	devices, orphanRecord := goldenRecords(t, "records-v2.hex")
	var batch journal.Batch
	want := map[uint64]string{orphanBit | 1: encoded(fullOrphan().describe)}
	batch.Put(orphanBit|1, orphanRecord)
	for pattern, golden := range devices {
		v2, v1 := uint64(testIMSI.Add(2*pattern)), uint64(testIMSI.Add(2*pattern+1))
		batch.Put(v2, golden)
		batch.Put(v1, golden[:len(golden)-addedInVersion2])
		r := fullRecord(pattern)
		want[v2] = encoded(r.describe)
		r.s11, r.dev.accepted, r.dev.keyHistory = netip.AddrPort{}, false, keyHistory{keyed: r.dev.keyed, keyDue: true}
		want[v1] = encoded(r.describe)
	}
	r, path := newRig(t), filepath.Join(t.TempDir(), "state")
	j, err := journal.Open(host.Machine{}, path, journal.Format{Kind: stateFormat.Kind, Version: 2}, nil)
	check.NoError(r, err)
	check.NoError(r, errors.Join(j.Commit(&batch), j.Close()))

	for _, when := range []string{"as it is migrated", "afterwards"} {
		got := map[uint64]string{}
		j, err := journal.Open(host.Machine{}, path, stateFormat, func(key uint64, value []byte) error {
			got[key] = hex.EncodeToString(value)
			return nil
		})
		check.NoError(r, err)
		check.NoError(r, j.Close())
		if !maps.Equal(got, want) {
			t.Errorf("%s it has\n%v, want\n%v", when, got, want)
		}
	}
}

func TestACutRecordOfAnEarlierVersionIsRefused(t *testing.T) {
	devices, orphanRecord := goldenRecords(t, "records-v2.hex")
	for key, golden := range map[uint64][]byte{uint64(testIMSI): devices[0], orphanBit | 1: orphanRecord} {
		for _, size := range []int{0, len(golden) / 2, len(golden) - 1} {
			_, err := upgradeRecord(key, golden[:size])
			check.Is(t, "the error", err, record.ErrMalformed)
		}
	}
}

// A record of today's version or an earlier one is restored whole, or refused.
func FuzzRestore(f *testing.F) {
	for _, name := range []string{"records-v2.hex", "records-v3.hex"} {
		devices, orphanRecord := goldenRecords(f, name)
		f.Add(devices[0])
		f.Add(orphanRecord)
	}
	f.Fuzz(func(t *testing.T, value []byte) {
		for _, key := range []uint64{uint64(testIMSI), orphanBit | 1} {
			upgraded, _ := upgradeRecord(key, value)
			for _, b := range [][]byte{value, upgraded} {
				r := newRig(t)
				err := r.restore(key, b)
				check.Is(t, "whether it left nothing", len(r.byIMSI)+r.timers.Len() == 0, err != nil)
			}
		}
	})
}
