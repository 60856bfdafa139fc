package ran

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/seghas"
	"github.com/covey-epc/covey/internal/deadline"
	"github.com/covey-epc/covey/nas"
)

// DeviceConfig describes a device. Only Card is needed.
type DeviceConfig struct {
	Card aka.USIM
	// Member, made from the same card, lets it enrol and use a group scheme.
	// The eNB's goroutine uses it in each attach, update and service request.
	Member *device.Device
	// Faulty corrupts every proof, in a scheme and in EPS-AKA alike.
	Faulty bool

	// IMEISV has 16 digits. By default it is made from the IMSI.
	IMEISV eps.IMEI
	// Ciphering and Integrity are its algorithms: by default, all.
	Ciphering []nas.EEA
	Integrity []nas.EIA
	// RadioCapability, if set, goes to an MME that does not have it.
	RadioCapability []byte

	// APN, if set, is sent once ciphering is on, by ESM Information Response.
	APN eps.APN
	// PDNType is by default IPv4.
	PDNType     eps.PDNType
	Combined    bool // ask for circuit-switched services too
	LowPriority bool

	// ControlPlane asks for data over NAS, as every device in an NB-IoT cell does.
	ControlPlane bool
	// ActiveTime (T3324) asks for power saving mode, PeriodicUpdate for an
	// extended T3412, and EDRX for a long paging cycle.
	ActiveTime     nas.Timer
	PeriodicUpdate nas.Timer3
	EDRX           nas.EDRX

	// Patience, if set, replaces every timer that waits for the network's answer.
	Patience time.Duration
	// BackoffScale divides the pauses between attempts: T302, T3411, T3402 and T3346.
	BackoffScale int
	// NoRetry ends a procedure at its first failure, and keeps the device from
	// attaching again by itself. A member still falls back to a plain attach.
	NoRetry bool

	// OnEvent gets every event. Like Filter it runs on the eNB's goroutine, so
	// of a Device's methods it may call only Start and IMSI. With OnEvent, Wait
	// sees only the events that follow its call.
	OnEvent func(Event)
	// Filter sees each NAS message in the clear, bar an uplink Service Request.
	// It may change the message, or return false to lose it.
	Filter func(nas.Direction, nas.Message) bool
}

// Action is something that a device can be told to do. Each ends with one event.
type Action interface {
	// start begins the action. An error ends it.
	start(d *Device) error
	ends() EventKind
}

// Device is a device in an eNB's cell. Its methods are safe for concurrent use.
type Device struct {
	owner atomic.Pointer[ENB]
	imsi  eps.IMSI

	// The rest belongs to the owner's goroutine.
	ue          ue
	enb         *ENB
	conn        *conn     // nil while idle
	listed      eps.STMSI // its key in ENB.pageable
	timer       deadline.Timer
	due         time.Time
	wake        func()
	leaving     *move
	handoverRun *handoverRun   // during a handover
	seghas      *seghas.Member // once it has been in a convoy
	waiters     []waiter
	backlog     []Event
}

type waiter struct {
	kind EventKind
	to   chan Event
}

// maxBacklog bounds the events that are kept for Wait.
const maxBacklog = 256

// Add puts a device, which is switched off, in the eNB's cell.
func (e *ENB) Add(cfg DeviceConfig) *Device {
	d := &Device{imsi: cfg.Card.IMSI()}
	d.ue.init(cfg, d)
	d.wake = func() { d.enb.with(d, d.ue.tick) }
	e.admit(d, func() {})
	return d
}

// IMSI returns that of the device's card.
func (d *Device) IMSI() eps.IMSI { return d.imsi }

// Start begins an action and returns at once.
func (d *Device) Start(a Action) { d.schedule(func() { d.begin(a) }) }

func (d *Device) begin(a Action) {
	d.ue.whenSettled(func() {
		if err := a.start(d); err != nil {
			d.emit(Event{Kind: a.ends(), Err: err})
		}
	})
}

// Do begins an action, and returns the event that ends it along with that
// event's error. If ctx ends first, the action goes on.
func (d *Device) Do(ctx context.Context, a Action) (Event, error) {
	return d.await(ctx, func(to chan Event) {
		d.backlog, d.waiters = nil, append(d.waiters, waiter{a.ends(), to})
		d.begin(a)
	})
}

// Wait returns the first event of a kind, and its error, among those that have
// come since the last Do began and that no call has returned.
func (d *Device) Wait(ctx context.Context, kind EventKind) (Event, error) {
	return d.await(ctx, func(to chan Event) {
		if i := slices.IndexFunc(d.backlog, func(e Event) bool { return e.Kind == kind }); i >= 0 {
			to <- d.backlog[i]
			d.backlog = slices.Delete(d.backlog, i, i+1)
		} else {
			d.waiters = append(d.waiters, waiter{kind, to})
		}
	})
}

func (d *Device) await(ctx context.Context, ask func(chan Event)) (Event, error) {
	to := make(chan Event, 1)
	d.schedule(func() { ask(to) })
	e, err := receive(ctx, d, to)
	if err != nil {
		d.schedule(func() { d.waiters = slices.DeleteFunc(d.waiters, func(w waiter) bool { return w.to == to }) })
		return e, err
	}
	return e, e.Err
}

// receive waits for an answer from whichever eNB has the device.
func receive[T any](ctx context.Context, d *Device, from chan T) (none T, err error) {
	for {
		e := d.owner.Load()
		select {
		case v := <-from:
			return v, nil
		case <-ctx.Done():
			return none, ctx.Err()
		case <-e.stopped:
			if d.owner.Load() == e {
				return none, ErrClosed
			}
		}
	}
}

// Status is a snapshot of a device.
type Status struct {
	Registered, Connected bool
	Asleep                bool // in power saving mode
	ControlPlane          bool // its data travels over NAS
	GUTI                  eps.GUTI
	TAIs                  nas.TAIList
	Bearers               []Bearer
	EEA                   nas.EEA
	EIA                   nas.EIA
	// What the network last granted.
	PeriodicUpdate time.Duration
	ActiveTime     nas.Timer
	EDRX           nas.EDRX
}

// Status returns a snapshot, which is zero if the eNB is closed.
func (d *Device) Status() Status {
	to := make(chan Status, 1)
	d.schedule(func() {
		u := &d.ue
		to <- Status{
			Registered: u.registered, Connected: u.connected, Asleep: u.asleep(), ControlPlane: u.controlPlane,
			GUTI: u.guti, TAIs: u.tais, Bearers: slices.Clone(u.bearers), EEA: u.security.EEA, EIA: u.security.EIA,
			PeriodicUpdate: u.periodic, ActiveTime: u.activeTime, EDRX: u.edrx,
		}
	})
	s, _ := receive(context.Background(), d, to)
	return s
}

// schedule runs f on the goroutine that owns d, and follows d if it moves meanwhile.
func (d *Device) schedule(f func()) {
	e := d.owner.Load()
	e.schedule(func() {
		if _, here := e.devices[d]; here {
			e.with(d, f)
		} else {
			d.schedule(f)
		}
	})
}

func (d *Device) emit(e Event) {
	if e.Kind == Released {
		d.endHandover(ErrConnectionLost)
	}
	if on := d.ue.cfg.OnEvent; on != nil {
		on(e)
	}
	if i := slices.IndexFunc(d.waiters, func(w waiter) bool { return w.kind == e.Kind }); i >= 0 {
		d.waiters[i].to <- e
		d.waiters = slices.Delete(d.waiters, i, i+1)
	} else if d.ue.cfg.OnEvent == nil {
		d.backlog = append(d.backlog[max(0, len(d.backlog)+1-maxBacklog):], e)
	}
}
