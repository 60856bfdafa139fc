package ran

import "github.com/covey-epc/covey/eps"

// Camp takes a device to another eNB's cell, and loses any connection. A
// registered device that finds itself in a new tracking area then updates by
// itself. It ends with Camped, before that update does.
type Camp struct{ ENB *ENB }

func (Camp) ends() EventKind { return Camped }

func (a Camp) start(d *Device) error {
	d.leaving = &move{a.ENB, func() {
		d.emit(Event{Kind: Camped})
		d.ue.cellChanged()
	}}
	d.ue.abortConnection(ErrConnectionLost)
	return nil
}

// move is a device's change to another eNB, whose goroutine runs arrived.
type move struct {
	to      *ENB
	arrived func()
}

// with is the one way into a device: it gives the time, runs f, and then sees
// to the device's timer, its paging identity and any move that f asked for.
func (e *ENB) with(d *Device, f func()) {
	d.ue.now = e.now
	f()
	if m := d.leaving; m != nil {
		d.leaving = nil
		e.timers.Stop(&d.timer)
		e.indexForPaging(d, eps.STMSI{})
		delete(e.devices, d)
		m.to.admit(d, m.arrived)
		return
	}
	if d.conn == nil {
		e.indexForPaging(d, d.ue.guti.STMSI())
	}
	if due := d.ue.deadline(); due.IsZero() {
		e.timers.Stop(&d.timer)
	} else if !d.timer.Running() || !due.Equal(d.due) {
		d.due = due
		e.timers.Set(&d.timer, due, d.wake)
	}
}

// admit makes e the owner of a device that has none. Whoever learns of the new
// owner schedules work for it after the device has arrived.
func (e *ENB) admit(d *Device, arrived func()) {
	e.mu.Lock()
	d.owner.Store(e)
	e.jobs = append(e.jobs, func() {
		e.devices[d], d.enb = struct{}{}, e
		d.ue.tai, d.ue.mode = e.cfg.TAI, e.mode()
		e.with(d, arrived)
	})
	e.mu.Unlock()
	e.signal()
}

// indexForPaging files an idle device under the identity by which it is paged.
func (e *ENB) indexForPaging(d *Device, id eps.STMSI) {
	if d.listed == id {
		return
	}
	if e.pageable[d.listed] == d {
		delete(e.pageable, d.listed)
	}
	d.listed = id
	if id != (eps.STMSI{}) {
		e.pageable[id] = d
	}
}
