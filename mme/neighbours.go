package mme

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/internal/conf"
	"github.com/covey-epc/covey/trace"
)

// HandoverConfig is about devices that move.
type HandoverConfig struct {
	// Timeout is how long an S1 handover may take, until the device arrives.
	Timeout time.Duration `yaml:"timeout"`
	// ReleaseDelay is how much longer the source is kept, to forward data.
	ReleaseDelay time.Duration `yaml:"release_delay"`
	// Neighbours are the only MMEs with which devices and their keys are exchanged.
	Neighbours []Neighbour `yaml:"neighbours"`
	// SEGHASENBs are the ids of the eNBs that send and take bundles.
	SEGHASENBs []uint32 `yaml:"seghas_enbs"`
}

// Neighbour is another MME that uses the same gateways. Its networks, group and
// code are as in its own configuration, and its address is its s11.listen.
type Neighbour struct {
	Address  netip.AddrPort `yaml:"address"`
	Networks []Network      `yaml:"networks"`
	GroupID  eps.MMEGroupID `yaml:"group_id"`
	Code     eps.MMECode    `yaml:"code"`
}

func (c HandoverConfig) validate() error {
	for i, n := range c.Neighbours {
		if err := n.validate(); err != nil {
			return conf.Under(fmt.Sprint("neighbours.", i), err)
		}
	}
	return cmp.Or(
		require(c.Timeout > 0, "timeout", "must be above zero"),
		require(c.ReleaseDelay >= 0, "release_delay", "must not be negative"),
	)
}

func (n Neighbour) validate() error {
	return cmp.Or(
		require(n.Address.IsValid() && n.Address.Port() != 0, "address", "needs an address and a port"),
		Config{Networks: n.Networks}.validateNetworks(),
	)
}

// AddNeighbour is for an MME whose address was not known when this one started.
func (s *Server) AddNeighbour(n Neighbour) error {
	if err := n.validate(); err != nil {
		return err
	}
	if !s.inspect(func(m *core) { m.cfg.Handover.Neighbours = append(slices.Clip(m.cfg.Handover.Neighbours), n) }) {
		return errors.New("the MME is closed or stalled")
	}
	return nil
}

func (m *core) neighbour(is func(Neighbour) bool) *Neighbour {
	if i := slices.IndexFunc(m.cfg.Handover.Neighbours, is); i >= 0 {
		return &m.cfg.Handover.Neighbours[i]
	}
	return nil
}

func (m *core) neighbourServing(tai eps.TAI) *Neighbour {
	return m.neighbour(func(n Neighbour) bool {
		return slices.ContainsFunc(n.Networks, func(net Network) bool { return net.PLMN == tai.PLMN && slices.Contains(net.TACs, tai.TAC) })
	})
}

func (m *core) neighbourNamed(name eps.GUMMEI) *Neighbour {
	return m.neighbour(func(n Neighbour) bool {
		return n.GroupID == name.Group && n.Code == name.Code &&
			slices.ContainsFunc(n.Networks, func(net Network) bool { return net.PLMN == name.PLMN })
	})
}

// moves is what the core knows of devices that move.
type moves struct {
	open int // handovers that are not closed
	// byTEID has the handovers that another MME takes part in, and arriving those that it began.
	byTEID   map[eps.TEID]*handover
	arriving map[eps.IMSI]*handover
	// unpacking is set while a PDU from a bundle is processed.
	unpacking  *member
	bundling   map[*enb]struct{} // eNBs for which something waits
	gatherings map[gatheringID]*gathering
}

func newMoves() moves {
	return moves{
		byTEID: map[eps.TEID]*handover{}, arriving: map[eps.IMSI]*handover{},
		bundling: map[*enb]struct{}{}, gatherings: map[gatheringID]*gathering{},
	}
}

// ownS10 returns an F-TEID that no handover has.
func (m *core) ownS10() eps.Tunnel {
	for {
		if teid := eps.TEID(m.random.Uint32()); teid != 0 && m.moves.byTEID[teid] == nil {
			return eps.Tunnel{Addr: m.local, TEID: teid}
		}
	}
}

// onS10 takes a request if it is of a kind that MMEs send.
func (m *core) onS10(in *gtp.Incoming) bool {
	var serve func()
	switch req := in.Message.(type) {
	case *gtp.ContextRequest:
		serve = func() { m.contextRequested(in, req) }
	case *gtp.ForwardRelocationRequest:
		serve = func() { m.relocationRequested(in, req) }
	case *gtp.ForwardAccessContextNotification:
		serve = func() { m.statusRelocated(in, req) }
	case *gtp.ForwardRelocationCompleteNotification:
		serve = func() { m.relocationCompleted(in) }
	case *gtp.RelocationCancelRequest:
		serve = func() { m.relocationCancelled(in, req) }
	default:
		return false
	}
	if m.neighbour(func(n Neighbour) bool { return n.Address == in.Peer }) != nil {
		serve()
		return true
	}
	m.gtp.Refuse(in, 0, gtp.InvalidPeer)
	m.hooks.Outcome(trace.Outcome{Link: trace.S10, Procedure: in.Type.String(), Result: "refused",
		Detail: fmt.Sprintf("%v is not under handover.neighbours", in.Peer)})
	return true
}

// askS10 sends a request to another MME. done may be nil.
func (m *core) askS10(imsi eps.IMSI, peer netip.AddrPort, teid eps.TEID, req gtp.Message, done gtp.Callback) {
	m.step(imsi, trace.S10, true, req.Type().String())
	answered := m.answerS10(imsi, done)
	if err := m.gtp.Request(peer, teid, req, answered); err != nil {
		answered(nil, err)
	}
}

// answerS10 returns a callback that runs done on the core.
func (m *core) answerS10(imsi eps.IMSI, done gtp.Callback) gtp.Callback {
	return func(in *gtp.Incoming, err error) {
		m.post(func() {
			if err == nil {
				m.step(imsi, trace.S10, false, in.Type.String())
			}
			if done != nil {
				done(in, err)
			}
		})
	}
}

func (m *core) replyS10(imsi eps.IMSI, in *gtp.Incoming, teid eps.TEID, msg gtp.Message) {
	m.step(imsi, trace.S10, true, msg.Type().String())
	if err := m.gtp.Reply(in, teid, msg); err != nil {
		m.log.Warn("cannot answer on S10", "imsi", imsi, "message", msg.Type(), "cause", err)
	}
}
