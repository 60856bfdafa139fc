package mme

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/journal"
	"github.com/covey-epc/covey/nas"
)

// audit is a copy of what the state file last got. The rig compares it with the
// live core after each turn, so that a change without a touch cannot hide.
type audit struct {
	records    map[uint64][]byte
	orphans    map[uint64]*orphan // that this core has made, until they are settled
	lastOrphan uint64             // the last id that has been checked, or came from the state file
	batch      journal.Batch
	turns      int
}

func newAudit() *audit { return &audit{records: map[uint64][]byte{}, orphans: map[uint64]*orphan{}} }

func (a *audit) Put(key uint64, value []byte) {
	a.records[key] = bytes.Clone(value)
	a.batch.Put(key, value)
}

func (a *audit) Delete(key uint64) {
	delete(a.records, key)
	a.batch.Delete(key)
}

// store does the committer's part of a turn.
func (r *rig) store() {
	a := r.audit
	for _, s := range r.orphans.changed {
		a.orphans[s.id] = s
	}
	r.saveChanges(a)
	if r.journal != nil {
		check.NoError(r, r.journal.Commit(&a.batch))
	}
	a.batch.Reset()
	// A storm's fleet is checked less often, or its time would be quadratic.
	a.turns++
	if a.turns%(1+len(r.byIMSI)/8) != 0 {
		return
	}
	if err := errors.Join(r.auditDevices(), r.auditOrphans()); err != nil {
		r.Fatalf("%v\nafter:\n%s", err, strings.Join(r.ladder[max(0, len(r.ladder)-6):], "\n"))
	}
}

// auditRestored takes restored devices as they are. What restore changes, such as a
// skip of COUNTs, need not be stored: a second crash would change it in the same way.
func (r *rig) auditRestored() {
	for imsi, d := range r.byIMSI {
		r.audit.records[uint64(imsi)] = bytes.Clone(r.encodeDevice(d))
	}
	r.audit.lastOrphan = r.orphans.lastID
}

func (r *rig) auditDevices() error {
	for key := range r.audit.records {
		if key&orphanBit == 0 && r.byIMSI[eps.IMSI(key)] == nil {
			return fmt.Errorf("%v is forgotten, but has a record", eps.IMSI(key))
		}
	}
	for imsi, d := range r.byIMSI {
		stored, has := r.audit.records[uint64(imsi)]
		if has != d.outlivesRestart() {
			return fmt.Errorf("%v has a record: %t, but outlives a restart: %t", imsi, has, !has)
		}
		if has && !bytes.Equal(stored, r.encodeDevice(d)) {
			return fmt.Errorf("%v has changed without a touch:\n%s", imsi, difference(stored, r.encodeDevice(d)))
		}
		for _, p := range d.pdns {
			if !has && p.created && (p.orphan == nil || p.orphan.settled) {
				return fmt.Errorf("no record accounts for the session of %v on %q", imsi, p.apn)
			}
		}
	}
	return nil
}

func (r *rig) auditOrphans() error {
	a := r.audit
	for id := a.lastOrphan + 1; id <= r.orphans.lastID; id++ {
		if a.orphans[id] == nil {
			return fmt.Errorf("orphan session %d was never stored", id)
		}
	}
	a.lastOrphan = r.orphans.lastID
	for id, s := range a.orphans {
		stored, has := a.records[orphanBit|id]
		switch {
		case has == s.settled:
			return fmt.Errorf("orphan session %d has a record: %t, and is settled: %t", id, has, s.settled)
		case s.settled:
			delete(a.orphans, id)
		case !bytes.Equal(stored, r.coder.Encode(s.describe)):
			return fmt.Errorf("orphan session %d has changed since it was stored", id)
		}
	}
	return nil
}

// difference names the first tag of deviceRecord.describe under which two records differ.
func difference(stored, live []byte) string {
	for {
		storedTag, _, storedSize := protowire.ConsumeField(stored)
		liveTag, _, liveSize := protowire.ConsumeField(live)
		a, b := stored[:max(0, storedSize)], live[:max(0, liveSize)]
		if !bytes.Equal(a, b) {
			return fmt.Sprintf("stored tag %d: %x\nlive tag %d:   %x", storedTag, a, liveTag, b)
		}
		stored, live = stored[storedSize:], live[liveSize:]
	}
}

func TestTheAuditFindsWhatWasNotStored(t *testing.T) {
	for want, spoil := range map[string]func(*rig, *device){
		"without a touch":    func(_ *rig, d *device) { d.security.DownlinkCount++ },
		"outlives a restart": func(_ *rig, d *device) { d.state = deregistered },
		"is forgotten":       func(r *rig, d *device) { r.forget(d) },
		"was never stored":   func(r *rig, d *device) { r.orphanOf(d, d.pdns[0]) },
		"since it was stored": func(r *rig, d *device) {
			s := r.orphanOf(d, d.pdns[0])
			r.settle()
			s.sender++
		},
	} {
		r := newRig(t)
		r.idleModem()
		spoil(r, r.byIMSI[testIMSI])
		if err := errors.Join(r.auditDevices(), r.auditOrphans()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// Each of these changes a record in a turn in which no NAS message comes or goes. The rig's audit is the check.
func TestChangesBetweenMessagesAreStored(t *testing.T) {
	for name, story := range map[string]func(*rig, *modem){
		"a new cell": func(r *rig, u *modem) {
			empty := r.sgw.fillWindow()
			defer empty()
			other := r.newCell(2, r.cell.tai, false)
			other.send(u.pathSwitch(other, 5))
		},
		"a session that is deleted once the SGW has room": func(r *rig, u *modem) {
			ebi := u.connectPDN("meters")
			empty := r.sgw.fillWindow()
			defer empty()
			u.send(&nas.PDNDisconnectRequest{ESMHeader: nas.ESMHeader{PTI: 4}, LinkedEBI: ebi})
		},
		"a session that is being deleted when a transfer times out": func(r *rig, u *modem) {
			ebi := u.connectPDN("meters")
			empty := r.sgw.fillWindow()
			defer empty()
			u.send(&nas.PDNDisconnectRequest{ESMHeader: nas.ESMHeader{PTI: 4}, LinkedEBI: ebi})
			r.timeOutTransfer(r.withholdKey(r.byIMSI[testIMSI]))
			r.settle()
		},
		"a request that was held": func(r *rig, u *modem) {
			u.goIdle()
			u.requestService()
			u.send(asksForMeters)
			empty := r.sgw.fillWindow()
			defer empty()
			u.confirmContext()
		},
		"an update that goes on without a new key": func(r *rig, u *modem) {
			u.goIdle()
			r.hss.request("Reset", &s6a.RSR{})
			r.revoked(group.Revoke{IMSI: testIMSI})
			r.hss.silent = true
			u.update(nas.TAURequest{Type: nas.TAUpdate, DRX: 0x0a08})
			r.wait(hssPatience)
		},
		"a report that the device is reachable": func(r *rig, u *modem) {
			u.goIdle()
			r.hss.request("Insert Subscriber Data", &s6a.IDR{IMSI: testIMSI, Flags: s6a.ReachabilityRequest})
			r.revoked(group.Revoke{IMSI: testIMSI})
			r.hss.silent = true
			u.requestService()
			r.wait(hssPatience)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			u := r.newModem(0)
			u.attach()
			story(r, u)
			check.NoError(r, errors.Join(r.auditDevices(), r.auditOrphans()))
		})
	}
}
