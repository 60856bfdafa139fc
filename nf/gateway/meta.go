package gateway

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
)

// stateMeta is what the state file holds beside the devices: what they and their
// MMEs were told. In version 1 it was one octet, the restart counter.
type stateMeta struct {
	Counter gtp.RestartCounter `json:"counter"`
	S11     netip.AddrPort     `json:"s11"`
	GTPU    netip.Addr         `json:"gtpu"`
	// APNs has those that are not listed under the empty name.
	APNs map[string]apnMeta `json:"apns"`
	// Void says that no stored session counts, though they are yet to be deleted.
	Void bool `json:"void,omitempty"`
}

type apnMeta struct {
	DNS   []netip.Addr `json:"dns"`
	Rules []byte       `json:"rules"` // only to be compared
}

func (g *Server) loadMeta() (m stateMeta, err error) {
	switch stored := g.journal.Meta(); len(stored) {
	case 0:
		m.Counter = gtp.FreshRestartCounter()
	case 1:
		m.Counter = gtp.RestartCounter(stored[0])
	default:
		if err := json.Unmarshal(stored, &m); err != nil {
			return m, fmt.Errorf("state file %s: %w", g.cfg.StateFile, err)
		}
	}
	return m, nil
}

func (g *Server) saveMeta(m stateMeta) error {
	b, err := json.Marshal(m)
	if err != nil || slices.Equal(b, g.journal.Meta()) {
		return err
	}
	return g.journal.SetMeta(b)
}

func (g *Server) currentMeta(counter gtp.RestartCounter) stateMeta {
	m := stateMeta{Counter: counter, S11: g.cfg.S11, GTPU: g.cfg.userAddr(), APNs: map[string]apnMeta{}}
	for _, n := range append([]*network{g.other}, g.networks...) {
		if n != nil {
			m.APNs[metaName(n.Name)] = apnMeta{n.DNS, appendRules(nil, n.Bearers)}
		}
	}
	return m
}

func metaName(apn eps.APN) string { return strings.ToLower(string(apn.Network())) }

// apn returns what the sessions of an APN were given, if that is on record.
func (m stateMeta) apn(name eps.APN) (a apnMeta, known bool) {
	a, known = m.APNs[metaName(name)]
	if !known {
		a, known = m.APNs[""]
	}
	return a, known
}

// movedFrom reports whether the F-TEIDs that were handed out under old lead
// elsewhere now. The port of GTP-U is in none: peers have it by configuration.
func (m stateMeta) movedFrom(old stateMeta) bool {
	portMoved := m.S11.Port() != old.S11.Port() && m.S11.Port() != 0 && old.S11.Port() != 0
	return old.S11.IsValid() && (m.S11.Addr() != old.S11.Addr() || portMoved || m.GTPU != old.GTPU)
}

// raise returns the next restart counter (TS 23.007 18). That of a file that is
// behind may have been raised already, so it leaps.
func raise(counter gtp.RestartCounter, behind bool, mmes counters) gtp.RestartCounter {
	if behind {
		counter += gtp.RestartCounter(16 + rand.N(96))
	}
	// In an Echo Response, an MME's own value counts for nothing: some gateways return it.
	taken := map[gtp.Optional[gtp.RestartCounter]]bool{}
	for _, theirs := range mmes {
		taken[theirs] = true
	}
	for range 8 {
		counter++
		if !taken[gtp.Some(counter)] {
			break
		}
	}
	return counter
}
