package mme

import (
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/nas"
)

// pendingTransfer holds a device's key during a context transfer on S10, while it is open
// which of two MMEs will serve the device. Only one may count under a key, so until the
// transfer is aborted, even across a crash, this one neither sends nor accepts a protected message.
type pendingTransfer struct {
	dev    *device
	key    nas.Security
	number uint16 // among the device's transfers
}

// transferPending reports whether d's context is on its way to another MME.
func (d *device) transferPending() bool { return d.state == registered && !d.security.IsValid() }

// open is false once the device has gone, or has got a key in another way.
func (l pendingTransfer) open() bool {
	return l.dev != nil && l.dev.transferPending() && l.dev.transfers == l.number
}

func (m *core) withholdKey(d *device) pendingTransfer {
	d.transfers++
	l := pendingTransfer{d, d.security, d.transfers}
	d.security, d.cancelled = nas.Security{}, false
	m.touch(d)
	return l
}

// whenTransferable runs f once d's key has left the state file, and no request about
// d is left whose retransmission could undo the other MME's at the gateway.
func (m *core) whenTransferable(d *device, f func()) {
	m.whenStored(func() { m.afterCalls(d, f) })
}

// abortTransfer ends a transfer with the device here.
func (m *core) abortTransfer(l pendingTransfer) {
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

// completeTransfer ends a transfer with the device and its sessions at the other MME.
func (m *core) completeTransfer(l pendingTransfer) {
	if d := l.dev; l.open() {
		d.located = false
		m.failHeld(d, gtp.HandoverInProgress) // the gateway then asks the new MME
		m.abandonSessions(d)
		m.deregister(d)
	}
}

// timeOutTransfer is completeTransfer for a device that the other MME may not have taken.
func (m *core) timeOutTransfer(l pendingTransfer) {
	if l.open() {
		m.deleteIfOurs(l.dev)
		m.completeTransfer(l)
	}
}
