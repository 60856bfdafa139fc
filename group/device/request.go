package device

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/nas"
)

// SessionConfig says how a Session registers. Zero fields take the defaults.
type SessionConfig struct {
	// Relayed is for a member with no LTE radio: the session goes on to carry its data.
	Relayed bool
	// IMEISV has 16 digits, or is empty.
	IMEISV eps.IMEI
	// APN is by default the subscription's first.
	APN eps.APN
	// PDNType is by default IPv4.
	PDNType eps.PDNType
	// ActiveTime, if set, asks for power saving mode: the time to stay reachable after each exchange (T3324).
	ActiveTime time.Duration
	// PeriodicUpdate, if set, asks for that time between updates (T3412).
	PeriodicUpdate time.Duration
	// Request, if set, is the baseband's own Attach Request, in place of the last
	// four. It must name its APN, as nothing can be asked later. The session sets
	// its identity and KSI, and for a relayed member the features.
	Request *nas.AttachRequest

	// Resend is the time after which an unanswered message is sent again: 500 ms.
	// It grows up to eightfold while the MTC gateway is slow to answer, or busy.
	Resend time.Duration
	// Patience is how long a session waits for an MTC gateway that is silent: 30 s.
	Patience time.Duration
	// Rounds is how many rounds it tries in a row: 2.
	Rounds int
}

// complete fills in the defaults, with a Request of the session's own, and checks that this fits in a box.
func (cfg SessionConfig) complete() (SessionConfig, error) {
	if cfg.Resend < 0 || cfg.Patience < 0 || cfg.Rounds < 0 || cfg.ActiveTime < 0 || cfg.PeriodicUpdate < 0 {
		return cfg, errors.New("device: SessionConfig has a negative time or count")
	}
	cfg.Resend, cfg.Patience, cfg.Rounds = cmp.Or(cfg.Resend, 500*time.Millisecond), cmp.Or(cfg.Patience, 30*time.Second), cmp.Or(cfg.Rounds, 2)
	if cfg.IMEISV != "" && (len(cfg.IMEISV) != 16 || strings.Trim(string(cfg.IMEISV), "0123456789") != "") {
		return cfg, fmt.Errorf("device: SessionConfig.IMEISV: %q is not 16 digits", cfg.IMEISV)
	}
	request, err := cfg.attachRequest()
	if err != nil {
		return cfg, err
	}
	cfg.Request = &request
	_, err = cfg.request(eps.PLMN{})
	return cfg, err
}

func (cfg *SessionConfig) attachRequest() (m nas.AttachRequest, err error) {
	if cfg.Request != nil {
		m = *cfg.Request
	} else {
		m, err = cfg.defaultRequest()
	}
	m.KSI, m.AdditionalGUTI, m.Envelope = nas.NoKey, eps.GUTI{}, nil
	if cfg.Relayed { // the session is the NAS, so these are its own features
		features := nas.NewUENetworkCapability(nil, nil, nas.UECPCIoT, nas.UEEPCO)
		m.Capability = nas.UENetworkCapability([]byte{m.Capability.EEAs(), m.Capability.EIAs()}) + features[2:]
		m.Type, m.AdditionalUpdate, m.EDRX = nas.EPSAttach, nas.PreferCPCIoT, 0
	}
	return m, err
}

func (cfg *SessionConfig) defaultRequest() (m nas.AttachRequest, err error) {
	if err := cfg.APN.Validate(); cfg.APN != "" && err != nil {
		return m, fmt.Errorf("device: SessionConfig.APN: %w", err)
	}
	m.Type, m.ExtendedTimers = nas.EPSAttach, true
	m.Capability = nas.NewUENetworkCapability([]nas.EEA{nas.EEA1, nas.EEA2, nas.EEA3}, []nas.EIA{nas.EIA1, nas.EIA2, nas.EIA3})
	if cfg.ActiveTime > 0 {
		m.T3324 = nas.NewTimer(cfg.ActiveTime)
	}
	if cfg.PeriodicUpdate > 0 {
		m.T3412Extended = nas.NewTimer3(cfg.PeriodicUpdate)
	}
	m.ESM, err = nas.Append(nil, &nas.PDNConnectivityRequest{
		ESMHeader: nas.ESMHeader{PTI: 1}, RequestType: nas.InitialRequest, PDNType: cmp.Or(cfg.PDNType, eps.IPv4), APN: cfg.APN,
	})
	return m, err
}

// request returns what goes into the box of a round in a serving network.
func (cfg *SessionConfig) request(serving eps.PLMN) ([]byte, error) {
	cfg.Request.Identity = nas.GUTIIdentity(group.AnonymousGUTI(serving))
	attach, err := nas.Append(nil, cfg.Request)
	if err != nil {
		return nil, fmt.Errorf("device: SessionConfig.Request: %w", err)
	}
	m := group.Request{Mode: group.OwnRadio, IMEISV: cfg.IMEISV, Attach: attach}
	if cfg.Relayed {
		m.Mode = group.Relayed
	}
	b := m.Append(nil)
	if len(b) > group.MaxRequest {
		return nil, fmt.Errorf("device: SessionConfig.Request takes %d bytes, and a round carries %d", len(b), group.MaxRequest)
	}
	return b, nil
}
