package gateway

import (
	"errors"

	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/session"
)

var causes = map[session.Reason]gtp.Cause{
	session.UnknownAPN:        gtp.MissingOrUnknownAPN,
	session.TypeNotServed:     gtp.PreferredPDNTypeNotSupported,
	session.NoResources:       gtp.NoResourcesAvailable,
	session.PoolExhausted:     gtp.AllDynamicAddressesOccupied,
	session.AddressTaken:      gtp.RequestRejected,
	session.NoDedicatedBearer: gtp.BearerHandlingNotSupported,
	session.NotGranted:        gtp.ServiceDenied,
	session.Collision:         gtp.CollisionWithNetworkRequest,
	session.BadFilters:        gtp.SemanticErrorInTAD,
	session.Gone:              gtp.ContextNotFound,
	session.BadIdentity:       gtp.InvalidReplyFromRemotePeer,
}

// causeFor returns the cause for an error of package session.
func causeFor(err error) gtp.Cause {
	if refusal, ok := errors.AsType[*session.Refusal](err); ok {
		return causes[refusal.Reason]
	}
	return gtp.RequestRejected
}

// causeOf returns the cause in an answer. Where there is no answer, it stands for the reason.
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

// temporary reports whether the reason for a refusal goes away by itself.
func temporary(cause gtp.Cause) bool {
	return cause == gtp.HandoverInProgress || cause == gtp.UEInPowerSaving || cause == gtp.EntityCongestion
}
