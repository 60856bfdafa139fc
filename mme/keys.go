package mme

import (
	"errors"
	"slices"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/nas"
)

// This file decides how far a device's NAS key is still trusted.

const (
	// countMargin is how far before the wrap of a NAS COUNT a key is replaced.
	countMargin = 1 << 20
	// downlinkSkip COUNTs are passed over for a device that was stored while it was
	// connected. After a snapshot, it may have got messages that it did not answer.
	downlinkSkip = 64
	// maxSkips under one key stay short of the 256 COUNTs that a device can tell apart.
	maxSkips = 3
	// maxRelayedSkips take half of the 4,096 that an item's receiver can.
	maxRelayedSkips = 32
	// maxWithdrawn subscribers are remembered one by one. More count as a withdrawal of all.
	maxWithdrawn = 1 << 16
)

var errCardReplaced = errors.New("its keys have been replaced since it was authenticated")

// keyHistory is what is known of a device's key beside the key itself.
type keyHistory struct {
	keyed  unixTime        // when it was authenticated
	keyTag aka.KeyTag      // of the card that was
	keyAt  withdrawalCount // when the key was fetched; zero if that was not in this run
	// keyDue has it authenticated again at its next call, whatever the key's age.
	keyDue bool
	// keyUnsafe is set if the key may protect nothing more, as when its downlink
	// COUNT is in doubt. It still shows whose a message is.
	keyUnsafe bool
	// keyRestored is set until a message has shown that the stored COUNTs are the latest.
	keyRestored bool
	skips       uint8 // how often downlinkSkip has been applied
}

// needsKey reports whether d is due a new authentication.
func (m *core) needsKey(d *device) bool {
	return d.keyDue || max(d.security.UplinkCount, d.security.DownlinkCount) > nas.MaxCount-countMargin ||
		d.keyed.olderThan(m.cfg.Security.KeyLifetime, m.now)
}

// allows reports whether the configuration has the algorithms of a context.
func (c SecurityConfig) allows(s *nas.Security) bool {
	return slices.Contains(c.Ciphering, s.EEA) && slices.Contains(c.Integrity, s.EIA)
}

// usableCiphers leaves out EEA0 unless there is nothing else, or a device could choose to go without.
func usableCiphers(configured []nas.EEA) []nas.EEA {
	if slices.Max(configured) == nas.EEA0 {
		return configured
	}
	return slices.DeleteFunc(slices.Clone(configured), func(a nas.EEA) bool { return a == nas.EEA0 })
}

// verify checks the first message of a call.
func (m *core) verify(d *device, pdu []byte) (plain []byte, count uint32, err error) {
	expected := d.security.UplinkCount
	plain, count, err = d.security.Unprotect(nil, pdu, nas.Uplink)
	if err != nil {
		return nil, 0, err
	}
	m.verified(d, count, expected)
	return plain, count, nil
}

// verified follows such a message, once its MAC is known to be good. If it has a COUNT ahead
// of a restored record, the record may be an old one, whose downlink COUNTs have been used.
func (m *core) verified(d *device, count, expected uint32) {
	d.keyUnsafe = d.keyUnsafe || d.keyRestored && count != expected
	d.keyRestored = false
	m.noteReturn(d)
	m.touch(d)
}

// skipDownlink passes over COUNTs, or gives the key up: the device may have heard of none of the skips.
func (d *device) skipDownlink() {
	if d.skips >= maxRelayedSkips || d.skips >= maxSkips && !d.isRelayed() {
		d.keyUnsafe = true
		return
	}
	d.skips++
	d.security.DownlinkCount += downlinkSkip
}

// distrustKeys has every device authenticated before it is served.
func (m *core) distrustKeys() {
	for _, d := range m.byIMSI {
		d.keyUnsafe = true
		m.touch(d)
	}
}

// withdrawalCount orders what the HSS withdraws against the keys that are fetched.
type withdrawalCount uint32

// withdrawals remembers what the HSS has withdrawn, for the keys that come
// without a tag: those of prefetched vectors and of the group schemes.
type withdrawals struct {
	count, everyone withdrawalCount
	of              map[eps.IMSI]withdrawalCount
}

func (w *withdrawals) add(imsi eps.IMSI) {
	if len(w.of) == maxWithdrawn {
		w.addEveryone()
	}
	w.count++
	w.of[imsi] = w.count
}

func (w *withdrawals) addEveryone() {
	w.count++
	w.everyone, w.of = w.count, map[eps.IMSI]withdrawalCount{}
}

// revoked takes a REVOKE. An attach may have outrun it, and given a key
// from the old card's grant or vector the tag of the new card. A renewal
// of KD is by the same card and device, so it leaves their key alone.
func (m *core) revoked(r group.Revoke) {
	if r.Renewed {
		return
	}
	m.withdrawals.add(r.IMSI)
	d := m.byIMSI[r.IMSI]
	if d == nil {
		return
	}
	d.keyDue = true
	m.touch(d)
	if d.isRelayed() { // it may have left its group before the HSS had a location to cancel
		d.hss.doubt()
		m.confirmConnected(d)
	}
}

// checkCard compares the card that d proved to have with the one that the HSS has now.
func (m *core) checkCard(d *device, current aka.KeyTag) error {
	switch {
	case current == 0, current == d.keyTag: // a stock HSS sends no tag
	case d.keyTag != 0, m.withdrawals.of[d.imsi] > d.keyAt:
		d.keyTag, d.keyDue = 0, true
		return errCardReplaced
	case m.withdrawals.everyone > d.keyAt:
		d.keyDue = true // there is no telling which card it has
	default:
		d.keyTag = current
	}
	return nil
}
