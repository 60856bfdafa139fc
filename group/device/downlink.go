package device

import (
	"errors"
	"fmt"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/nas"
)

// This file takes a relayed member's NAS-DOWN.

func (s *Session) downlink(now time.Time, content []byte) error {
	m, err := group.ParseMemberDownlink(content)
	if err != nil {
		return err
	}
	if !s.cfg.Relayed || !s.context.exists() {
		return fmt.Errorf("%w: NAS-DOWN for a member that is not relayed", ErrUnexpected)
	}
	message, _, err := group.OpenItem(&s.context.Security, m.Item, nas.Downlink)
	if err != nil {
		return err
	}
	// Before it is acted on, and again in case that changed the context.
	err = s.persist()
	if err == nil {
		s.dispatch(now, message)
		s.stayAwake(now)
		err = s.persist()
	}
	if err != nil {
		s.rejoin(now, err)
	}
	return err
}

func (s *Session) dispatch(now time.Time, plain []byte) {
	msg, err := nas.Decode(plain, nas.Downlink)
	if fault, ok := errors.AsType[*nas.Error](err); ok {
		s.signal(fault.Status())
	}
	if _, isData := msg.(*nas.ESMDataTransport); err != nil || s.detach != nil && !isData {
		return
	}
	switch m := msg.(type) {
	case nas.ESMMessage:
		s.onESM(now, m)
	case *nas.TAUAccept:
		s.updateAccepted(now, m)
	case *nas.TAUReject:
		if s.update.running {
			s.rejected(now, emmReject(m.Cause, m.T3346))
		}
	case *nas.ServiceReject:
		s.takeBack()
		s.rejected(now, emmReject(m.Cause, m.T3346))
	case *nas.NetworkDetachRequest:
		s.detachedByNetwork(now, m)
	case *nas.GUTIReallocationCommand:
		s.context.GUTI = m.GUTI
		s.signal(&nas.GUTIReallocationComplete{})
	case *nas.DownlinkGenericNASTransport:
		s.transported(now, m)
	case *nas.EMMInformation:
		if !m.Time.IsZero() {
			s.emit(Event{Kind: Informed, Time: m.Time})
		}
	case *nas.EMMStatus:
	default:
		s.signal(&nas.EMMStatus{Cause: nas.EMMMessageTypeNonExistent})
	}
}

// onESM serves the one bearer that a relayed member has (TS 24.301 6.4, 6.6.4, 7.3.2).
func (s *Session) onESM(now time.Time, msg nas.ESMMessage) {
	header := nas.ESMHeader{EBI: msg.Header().EBI}
	known := header.EBI == s.context.EBI
	switch m := msg.(type) {
	case *nas.ESMDataTransport:
		if known {
			s.emit(Event{Kind: Received, Data: m.Data})
		} else {
			s.signal(&nas.ESMStatus{ESMHeader: header, Cause: nas.ESMInvalidEBI})
		}
	case *nas.ModifyBearerRequest: // the network enforces the rates
		if known {
			s.signal(&nas.ModifyBearerAccept{ESMHeader: header})
		} else {
			s.signal(&nas.ModifyBearerReject{ESMHeader: header, Cause: nas.ESMInvalidEBI})
		}
	case *nas.DeactivateBearerRequest:
		s.deactivate(now, m)
	case *nas.ActivateDedicatedBearerRequest:
		s.signal(&nas.ActivateDedicatedBearerReject{ESMHeader: header, Cause: nas.ESMRequestRejected})
	case *nas.ActivateDefaultBearerRequest:
		s.signal(&nas.ActivateDefaultBearerReject{ESMHeader: header, Cause: nas.ESMPTIMismatch})
	case *nas.ESMStatus:
		if known && m.Cause == nas.ESMInvalidEBI {
			s.rejoin(now, errNoBearer)
		}
	default:
		s.signal(&nas.ESMStatus{ESMHeader: *msg.Header(), Cause: nas.ESMMessageTypeNonExistent})
	}
}

// deactivate ends the registration with its bearer, since only a round brings another (6.4.4.3).
func (s *Session) deactivate(now time.Time, m *nas.DeactivateBearerRequest) {
	accept := &nas.DeactivateBearerAccept{ESMHeader: nas.ESMHeader{EBI: m.EBI}}
	if m.EBI != s.context.EBI {
		s.signal(accept)
		return
	}
	t3396, _ := m.Backoff.Duration()
	s.beginDetach(now, &detach{accept, &RejectError{ESM: m.Cause, Backoff: t3396}, m.Cause == nas.ESMReactivationRequested})
}
