package device_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/shamir"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/ran"
)

// overUDP puts a core on a loopback socket, and returns a new member's link to it.
func overUDP(t *testing.T, c *core, cfg ran.CapillaryConfig) *ran.Capillary {
	conn := check.Must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	cfg.Gateway, cfg.Session.Resend = conn.LocalAddr().(*net.UDPAddr).AddrPort(), 5*time.Millisecond
	member := device.New(aka.NewCard(imsi, credentials, 0), device.State{}, device.Config{Scheme: shamir.New(), Store: writeToFlash})
	link := check.Must(ran.DialCapillary(member, cfg))
	c.fail, c.down = t.Errorf, func(datagram []byte) { _, _ = conn.WriteToUDPAddrPort(datagram, link.Addr()) }

	var serving sync.WaitGroup
	serving.Go(func() {
		buffer := make([]byte, group.FragmentUDP)
		for n, err := conn.Read(buffer); err == nil; n, err = conn.Read(buffer) {
			c.receive(bytes.Clone(buffer[:n]))
		}
	})
	t.Cleanup(func() {
		_, _ = conn.Close(), link.Close()
		serving.Wait()
	})
	return link
}

func TestACapillaryCarriesReadingsAndCommands(t *testing.T) {
	c := newCore(shamir.ID)
	c.serve = func(m nas.Message) bool {
		if reading, ok := m.(*nas.ESMDataTransport); ok {
			c.command("got " + string(reading.Data))
		}
		return c.serveAsUsual(m)
	}
	link := overUDP(t, c, ran.CapillaryConfig{Session: relayed, Faults: ran.Faults{Duplicate: 0.5}})
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	check.ErrorIs(t, link.Send(ctx, []byte("early")), ran.ErrNotAdmitted)

	check.Is(t, "the address", check.Must(link.Join(ctx)).Address, address)
	for i := range 3 {
		check.NoError(t, link.Send(ctx, fmt.Append(nil, i)))
	}
	for i := range 3 {
		check.Equal(t, string(check.Must(link.Receive(ctx))), fmt.Sprint("got ", i))
	}
	check.Is(t, "a round after a restart", check.Must(link.Join(ctx)).Accept != nil, false)
	check.NoError(t, link.Detach(ctx))
	_, err := link.Receive(ctx)
	check.ErrorIs(t, err, device.ErrDetached)
}

func TestACapillarySaysWhyItsMemberIsNotAdmitted(t *testing.T) {
	c := newCore(shamir.ID)
	c.decide = func(*nas.AttachAccept) nas.Message { return &nas.AttachReject{Cause: nas.EMMIllegalUE} }
	_, err := overUDP(t, c, ran.CapillaryConfig{}).Join(t.Context())
	check.ErrorIs(t, err, ran.ErrNotAdmitted)
	reject, _ := errors.AsType[*device.RejectError](err)
	check.Is(t, "final", reject != nil && reject.Final(), true)
}
