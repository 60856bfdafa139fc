package gateway

import (
	"errors"
	"strings"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/trace"
)

// procedures names in outcomes what a message begins.
var procedures = [256]string{
	gtp.TypeCreateSessionRequest:          "create_session",
	gtp.TypeModifyBearerRequest:           "modify_bearer",
	gtp.TypeDeleteSessionRequest:          "delete_session",
	gtp.TypeReleaseAccessBearersRequest:   "release_access_bearers",
	gtp.TypeCreateForwardingTunnelRequest: "create_forwarding_tunnel",
	gtp.TypeDeleteForwardingTunnelRequest: "delete_forwarding_tunnel",
	gtp.TypeBearerResourceCommand:         "bearer_resource_command",
	gtp.TypeDeleteBearerCommand:           "delete_bearer_command",
	gtp.TypeCreateBearerRequest:           "create_bearer",
	gtp.TypeUpdateBearerRequest:           "update_bearer",
	gtp.TypeDeleteBearerRequest:           "delete_bearer",
	gtp.TypeDownlinkDataNotification:      "downlink_data_notification",
}

func (g *Server) handle(in *gtp.Incoming) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closing {
		return // the MME sends it again, perhaps to the next run
	}
	if sender, unlisted := g.unlistedSender(in.Message); unlisted {
		g.logUnlisted(sender.Addr)
		g.refuse(in, &device{mmeTEID: sender.TEID}, gtp.RequestRejected, "the MME", sender.Addr.String(), "is not in mmes")
		return
	}
	d := g.byTEID[in.TEID]
	if m, ok := in.Message.(*gtp.CreateSessionRequest); ok {
		g.createSession(in, d, m)
		return
	}
	if d == nil {
		g.refuse(in, &device{}, gtp.ContextNotFound)
		return
	}
	if len(g.waiting) >= 2*maxWaiting { // new sessions were shed long before
		g.refuse(in, d, gtp.EntityCongestion, slowDisk)
		return
	}
	switch m := in.Message.(type) {
	case *gtp.ModifyBearerRequest:
		g.modifyBearer(in, d, m)
	case *gtp.DeleteSessionRequest:
		g.deleteSession(in, d, m)
	case *gtp.ReleaseAccessBearersRequest:
		g.goIdle(d)
		g.accept(in, d, &gtp.ReleaseAccessBearersResponse{Cause: gtp.RequestAccepted})
	case *gtp.DownlinkDataFailureIndication:
		g.discardHeld(d)
	case *gtp.CreateForwardingTunnelRequest:
		g.createForwarding(in, d, m)
	case *gtp.DeleteForwardingTunnelRequest:
		d.forwarding = nil
		g.accept(in, d, &gtp.DeleteForwardingTunnelResponse{Cause: gtp.RequestAccepted})
	case *gtp.DeleteBearerCommand:
		g.deleteBearerCommand(in, d, m)
	case *gtp.BearerResourceCommand:
		g.bearerResourceCommand(in, d, m)
	default:
		g.refuse(in, d, gtp.ServiceNotSupported)
	}
}

// accept answers once the changes so far are durable.
func (g *Server) accept(in *gtp.Incoming, d *device, m gtp.Message) {
	teid := d.mmeTEID
	g.afterCommit(func() { g.reply(in, teid, d.imsi, m) })
}

func (g *Server) reply(in *gtp.Incoming, teid eps.TEID, imsi eps.IMSI, m gtp.Message) {
	g.report(in.Type, imsi, gtp.RequestAccepted, "")
	if err := in.Reply(teid, m); err != nil {
		g.log.Error("cannot answer", "imsi", imsi, "error", err)
	}
}

func (g *Server) refuse(in *gtp.Incoming, d *device, cause gtp.Cause, why ...string) {
	g.report(in.Type, d.imsi, cause, strings.Join(why, " "))
	if m, ok := in.Message.(*gtp.BearerResourceCommand); ok { // the MME needs the PTI back
		_ = in.Reply(d.mmeTEID, &gtp.BearerResourceFailureIndication{Cause: cause, LinkedEBI: m.LinkedEBI, PTI: m.PTI})
		return
	}
	in.Refuse(d.mmeTEID, cause)
}

func (g *Server) report(t gtp.Type, imsi eps.IMSI, cause gtp.Cause, detail string) {
	if procedures[t] == "" {
		return
	}
	result := trace.Success
	if !cause.Accepted() {
		result = trace.Result(cause.String())
	}
	g.hooks.Outcome(trace.Outcome{Link: trace.S11, Procedure: procedures[t], Result: result, IMSI: imsi, Detail: detail})
}

// ask sends a request to the device's MME, as the answer to a command if there
// is one. Then it calls done, with the lock held. Where there is no answer, the
// cause stands for the reason. A device that its MME does not know is dropped.
func (g *Server) ask(d *device, command *gtp.Incoming, m gtp.Message, done func(gtp.Cause, gtp.Message)) {
	g.afterCommit(func() {
		mme, teid := d.mme, d.mmeTEID
		finish := func(in *gtp.Incoming, err error) {
			cause, answer := causeOf(in, err)
			if errors.Is(err, gtp.ErrClosed) {
				return
			}
			g.report(m.Type(), d.imsi, cause, "")
			done(cause, answer)
			if cause == gtp.ContextNotFound && in.TEID == 0 && d.mme == mme && d.mmeTEID == teid {
				g.removeDevice(d)
			}
		}
		locked := func(in *gtp.Incoming, err error) {
			g.mu.Lock()
			defer g.mu.Unlock()
			finish(in, err)
		}
		var err error
		if command != nil {
			err = command.Trigger(teid, m, locked)
		} else {
			err = g.s11.Request(mme.Value(), teid, m, locked)
		}
		if err != nil {
			finish(nil, err)
		}
	})
}

func causeOf(in *gtp.Incoming, err error) (gtp.Cause, gtp.Message) {
	switch {
	case errors.Is(err, gtp.ErrTimeout):
		return gtp.RemotePeerNotResponding, nil
	case errors.Is(err, gtp.ErrBusy):
		return gtp.EntityCongestion, nil
	case err != nil:
		return gtp.InvalidReplyFromRemotePeer, nil
	}
	switch m := in.Message.(type) {
	case *gtp.CreateBearerResponse:
		return m.Cause, m
	case *gtp.UpdateBearerResponse:
		return m.Cause, m
	case *gtp.DeleteBearerResponse:
		return m.Cause, m
	case *gtp.DownlinkDataAcknowledge:
		return m.Cause, m
	}
	return gtp.InvalidReplyFromRemotePeer, nil
}

func (g *Server) userTunnel(teid eps.TEID) eps.Tunnel {
	return eps.Tunnel{Addr: g.cfg.userAddr(), TEID: teid}
}
