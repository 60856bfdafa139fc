package mme

import (
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/nas"
)

// loan is a device's key while it is open which of two MMEs may use it. Only one
// may count under a key, so until it is given back, even across a crash, this one
// neither sends nor accepts a protected message.
type loan struct {
	dev    *device
	key    nas.Security
	number uint16 // among the device's loans
}

// lent reports whether d's key is on loan.
func (d *device) lent() bool { return d.state == registered && !d.security.IsValid() }

// open is false once the device has gone, or has got a key in another way.
func (l loan) open() bool { return l.dev != nil && l.dev.lent() && l.dev.loans == l.number }

func (m *core) withholdKey(d *device) loan {
	d.loans++
	l := loan{d, d.security, d.loans}
	d.security, d.cancelled = nas.Security{}, false
	m.touch(d)
	return l
}

// whenLendable runs f once d's key has left the state file, and no request about
// d is left whose retransmission could undo the other MME's at the gateway.
func (m *core) whenLendable(d *device, f func()) {
	m.whenStored(func() { m.afterCalls(d, f) })
}

// giveBack ends a loan with the device here.
func (m *core) giveBack(l loan) {
	if d := l.dev; l.open() {
		d.security = l.key
		m.touch(d)
		if d.conn == nil {
			m.releaseAccessBearers(d)
		}
		m.confirmLater(d)
		if d.cancelled {
			m.post(func() { // once its handover has closed
				if d.cancelled && d.state == registered && !d.located {
					m.attachedElsewhere(d)
				}
			})
		}
	}
}

// giveUp ends a loan with the device and its sessions at the other MME.
func (m *core) giveUp(l loan) {
	if d := l.dev; l.open() {
		d.located = false
		m.failHeld(d, gtp.HandoverInProgress) // the gateway then asks the new MME
		m.abandonSessions(d)
		m.deregister(d)
	}
}

// giveUpInDoubt is giveUp for a device that the other MME may not have taken.
func (m *core) giveUpInDoubt(l loan) {
	if l.open() {
		m.deleteIfOurs(l.dev)
		m.giveUp(l)
	}
}
