package ran

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/seghas"
	"github.com/covey-epc/covey/internal/rrc"
	"github.com/covey-epc/covey/x2ap"
)

// HandoverConfig is an eNB's part in handovers. Its zero value allows them over S1.
type HandoverConfig struct {
	// Cell has by default the eNB's id modulo 504 as its PCI, on EARFCN 3350.
	Cell seghas.Cell
	// X2 is where neighbours connect, by [ENB.ConnectX2].
	X2 netip.AddrPort
	// X2Filter is [Config.Filter] for X2AP. Both see a bundle, and then each message in it.
	X2Filter func(sent bool, m x2ap.Message) bool
	// Capacity, if set, is the number of connections at which it admits no more devices.
	Capacity int

	// BundleENBs and BundleMMEs are the peers that send and take SEGHAS bundles.
	BundleENBs []uint32
	BundleMMEs []netip.AddrPort
	// Leaders may run rounds, and reach the eNB at LeaderAddr over UDP.
	Leaders    map[group.GatewayID]group.TransportKey
	LeaderAddr netip.AddrPort
	Times      seghas.Times
	// CodePoints are by default group.DefaultCodePoints.
	CodePoints group.CodePoints
}

func (c HandoverConfig) withDefaults(id uint32) HandoverConfig {
	c.Cell = cmp.Or(c.Cell, seghas.Cell{PCI: uint16(id % 504), EARFCN: 3350})
	c.Times, c.CodePoints = c.Times.WithDefaults(), cmp.Or(c.CodePoints, group.DefaultCodePoints())
	return c
}

// HandedOver ends a handover. Its Method is ByScheme if SEGHAS gave the new key,
// and otherwise ByContext. After most errors the device is still in its old cell.
const HandedOver EventKind = "handed over"

// Why a handover fails. A target that finds that the device's key is not its own gives ErrKeNB.
var (
	ErrNotConnected    = errors.New("ran: the device has no radio bearer")
	ErrNoX2            = errors.New("ran: there is no X2 association with the target")
	ErrHandoverRefused = errors.New("ran: the handover was refused")
	ErrOfferRefused    = errors.New("ran: the source refused the member's offer")
)

func refusal(cause fmt.Stringer) error { return fmt.Errorf("%w: %v", ErrHandoverRefused, cause) }

// Handover takes a connected device to another eNB's cell, in the standard way.
// The device and the target derive the new key separately. It ends with
// HandedOver, once the MME has been told.
type Handover struct {
	To *ENB
	// X2 has the eNBs prepare it between themselves. Otherwise it goes through the MME.
	X2 bool
	// Faulty corrupts the device's proofs.
	Faulty bool
	// NoUpdate keeps a device that finds itself in a new tracking area from updating by itself.
	NoUpdate bool
}

func (Handover) ends() EventKind { return HandedOver }

func (a Handover) start(d *Device) error {
	if err := d.beginHandover(&handoverRun{Handover: a}); err != nil {
		return err
	}
	d.conn.depart(nil)
	return nil
}

// handoverRun is a handover as the device sees it.
type handoverRun struct {
	Handover
	method Method
	ended  func(Event) // may be nil
}

func (d *Device) beginHandover(t *handoverRun) error {
	switch {
	case d.conn == nil || len(d.conn.erabs) == 0:
		return ErrNotConnected
	case d.handoverRun != nil:
		return ErrBusy
	}
	d.handoverRun = t
	return nil
}

// endHandover does nothing if the device is not in a handover.
func (d *Device) endHandover(err error) {
	t := d.handoverRun
	if t == nil {
		return
	}
	d.handoverRun = nil
	if d.seghas != nil {
		d.seghas.Withdraw()
	}
	if err == nil && !t.NoUpdate {
		d.ue.cellChanged()
	}
	event := Event{Kind: HandedOver, Err: err, Method: t.method}
	d.emit(event)
	if t.ended != nil {
		t.ended(event)
	}
}

// chain is a device's place in the chain of NH keys (TS 33.401 7.2.8.4.4).
type chain struct {
	last [32]byte // the initial KeNB, and then the NH of ncc
	ncc  uint8
}

// keNBStar derives KeNB* for a command: from the key in use if the NCC is the
// device's own, and otherwise from the next NH that has that NCC.
func (k *keys) keNBStar(cmd rrc.HandoverCommand) (aka.KeNB, chain) {
	c := k.chain
	if c.ncc == cmd.NCC {
		return k.kenb.Star(cmd.PCI, cmd.EARFCN), c
	}
	for ; c.ncc != cmd.NCC; c.ncc = (c.ncc + 1) % 8 {
		c.last = k.security.KASME.NH(c.last)
	}
	return aka.NH(c.last).Star(cmd.PCI, cmd.EARFCN), c
}

// executeHandover takes the device to the target, and back if that does not know its key.
// Its keys change only once the target has accepted them.
func (d *Device) executeHandover(command []byte, boxed *seghas.Move) {
	source, t := d.conn, d.handoverRun
	cmd, err := rrc.DecodeHandoverCommand(command)
	if err != nil {
		source.cancel(err)
		return
	}
	key, chain := d.ue.keNBStar(cmd)
	t.method = ByContext
	if boxed != nil {
		key, t.method = boxed.KeNB(key), ByScheme
	}
	if t.Faulty {
		key[0] ^= 1
	}
	source.deviceLeft()
	d.leaving = &move{t.To, func() {
		target := t.To.access(seghas.CRNTI(cmd.CRNTI), key)
		if target == nil {
			d.leaving = &move{source.enb, func() { source.deviceReturned(d) }}
			return
		}
		d.ue.kenb, d.ue.chain = key, chain
		target.arrived(d)
	}}
}
