package ran

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/udp"
)

// ErrNotAdmitted is in every error of a Join that has Failed, beside the session's own.
var ErrNotAdmitted = errors.New("ran: the member is not admitted")

// maxCommands is how many a Capillary keeps for Receive. The oldest then make room.
const maxCommands = 64

// CapillaryConfig describes a member's link to its gateway. Gateway is needed.
type CapillaryConfig struct {
	Gateway netip.AddrPort
	Session device.SessionConfig
	Faults  Faults

	Machine host.Machine
}

// Faults are those of a link, in both directions.
type Faults struct {
	// The shares, from 0 to 1, of datagrams that are lost, that come twice, and
	// that are held back for long enough to be overtaken.
	Loss, Duplicate, Reorder float64
	Seed                     uint64
}

// holdBack is how late a reordered datagram is.
const holdBack = 50 * time.Millisecond

// Capillary is a member's UDP socket. It has no goroutine of its own, and is not
// safe for concurrent use. No Device may use the member during a call.
type Capillary struct {
	cfg     CapillaryConfig
	member  *device.Device
	conn    udp.Conn
	session *device.Session
	random  *rand.Rand
	held    []heldDatagram // oldest first

	commands [][]byte // that Receive has not returned
	unsent   int      // readings whose Sent event is still to come
	lastSent error    // that event's, for the last reading
}

type heldDatagram struct {
	due  time.Time
	data []byte
	pass func([]byte)
}

// DialCapillary opens a member's socket. It sends nothing.
func DialCapillary(member *device.Device, cfg CapillaryConfig) (*Capillary, error) {
	conn, err := cfg.Machine.DialUDP(cfg.Gateway)
	if err != nil {
		return nil, err
	}
	return &Capillary{cfg: cfg, member: member, conn: conn, random: rand.New(rand.NewPCG(cfg.Faults.Seed, 0))}, nil
}

// Addr returns the address by which the gateway knows the member.
func (c *Capillary) Addr() netip.AddrPort { return c.conn.LocalAddr().(*net.UDPAddr).AddrPort() }

// Close releases the socket. The member stays registered.
func (c *Capillary) Close() error { return c.conn.Close() }

// Join enrols the member if need be, and registers it by a round. The baseband of a
// member with a radio takes the Registration over. A relayed member resumes
// its stored context if it has one, and goes on with Send and Receive.
func (c *Capillary) Join(ctx context.Context) (device.Registration, error) {
	c.session, c.unsent = c.member.Join(time.Now(), c.cfg.Session), 0
	if err := c.Listen(ctx, func() bool { return c.session.Status() != device.Joining }); err != nil {
		return device.Registration{}, err
	}
	r, admitted := c.session.Registration()
	if !admitted {
		return r, fmt.Errorf("%w: %w", ErrNotAdmitted, c.session.Err())
	}
	return r, nil
}

// Session returns that of the last Join, for its status. Send and its events are the Capillary's.
func (c *Capillary) Session() *device.Session { return c.session }

// Send sends a relayed member's reading, a whole IP packet or Non-IP data, and waits for
// its NAS-ACK. If ctx ends first, the reading stays queued and leaves in a later call.
func (c *Capillary) Send(ctx context.Context, data []byte) error {
	if c.session == nil {
		return ErrNotAdmitted
	}
	if err := c.session.Send(time.Now(), data); err != nil {
		return err
	}
	c.unsent++
	if err := c.Listen(ctx, func() bool { return c.unsent == 0 }); err != nil {
		return err
	}
	return c.lastSent
}

// Receive returns a relayed member's next command. The last 64 that came during other calls are kept for it.
func (c *Capillary) Receive(ctx context.Context) ([]byte, error) {
	if err := c.Listen(ctx, func() bool { return len(c.commands) > 0 || c.hasEnded() }); err != nil {
		return nil, err
	}
	if len(c.commands) == 0 {
		return nil, c.session.Err()
	}
	command := c.commands[0]
	c.commands = c.commands[1:]
	return command, nil
}

// Detach ends a relayed member's registration.
func (c *Capillary) Detach(ctx context.Context) error {
	if c.session == nil {
		return ErrNotAdmitted
	}
	c.session.Detach(time.Now())
	return c.Listen(ctx, c.hasEnded)
}

func (c *Capillary) hasEnded() bool {
	return c.session.Status() == device.Failed && c.session.RetryAt().IsZero()
}

// Listen runs the session after Join, which keeps the member's group keys and a relayed
// member's registration current. It returns once done, which is asked after each datagram and timer.
func (c *Capillary) Listen(ctx context.Context, done func() bool) error {
	if c.session == nil {
		return ErrNotAdmitted
	}
	defer context.AfterFunc(ctx, func() { _ = c.conn.SetReadDeadline(time.Now()) })()
	buffer := make([]byte, group.FragmentUDP)
	for {
		next := c.tick(time.Now())
		if done() {
			return nil
		}
		// In this order, so that the end of ctx cannot go unseen.
		if err := errors.Join(c.conn.SetReadDeadline(next), ctx.Err()); err != nil {
			return err
		}
		switch n, err := c.conn.Read(buffer); {
		case err == nil:
			c.cross(buffer[:n], c.receive)
		case !errors.Is(err, os.ErrDeadlineExceeded) && !errors.Is(err, syscall.ECONNREFUSED): // the gateway may come back
			return err
		}
	}
}

// tick does what is due, and returns when more will be.
func (c *Capillary) tick(now time.Time) time.Time {
	for len(c.held) > 0 && !now.Before(c.held[0].due) {
		c.held[0].pass(c.held[0].data)
		c.held = c.held[1:]
	}
	for _, datagram := range c.session.Tick(now) {
		c.cross(datagram, c.send)
	}
	for _, e := range c.session.Events() {
		c.note(e)
	}
	next := c.session.Deadline()
	if len(c.held) > 0 && (next.IsZero() || c.held[0].due.Before(next)) {
		return c.held[0].due
	}
	return next
}

func (c *Capillary) note(e device.Event) {
	switch e.Kind {
	case device.Sent:
		c.unsent, c.lastSent = c.unsent-1, e.Err
	case device.Received:
		c.commands = append(c.commands[max(0, len(c.commands)+1-maxCommands):], e.Data)
	}
}

// A datagram that cannot be sent or used is as good as lost.
func (c *Capillary) send(datagram []byte)    { _, _ = c.conn.Write(datagram) }
func (c *Capillary) receive(datagram []byte) { _ = c.session.Receive(time.Now(), datagram) }

// cross takes a datagram over the link, with its faults.
func (c *Capillary) cross(datagram []byte, pass func([]byte)) {
	prompt, late := c.cfg.Faults.copies(c.random)
	for range prompt {
		pass(datagram)
	}
	for range late {
		c.held = append(c.held, heldDatagram{time.Now().Add(holdBack), bytes.Clone(datagram), pass})
	}
}

// CatchUp has an attached member ask over NAS for its group's current keys. It ends with Enrolled.
type CatchUp struct{}

func (CatchUp) ends() EventKind { return Enrolled }

func (CatchUp) start(d *Device) error {
	u := &d.ue
	switch {
	case !u.registered:
		return ErrNotAttached
	case u.cfg.Member == nil || !u.cfg.Member.State().Enrolled():
		return errors.New("ran: the device has not enrolled")
	}
	u.askHSS(u.cfg.Member.RequestPath(group.LTE(u.tai.PLMN)))
	return nil
}
