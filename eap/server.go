package eap

import (
	"io"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/fifo"
)

// ServerConfig configures a Server.
type ServerConfig struct {
	// Network is the name that EAP-AKA' binds its keys to, such as "WLAN".
	Network string
	// Realms are those that are served. An identity with none is local, and is served too.
	Realms Realms
	// PrefersPrime makes EAP-AKA say that the server would have run EAP-AKA', so
	// that a peer with both notices when it is bid down (RFC 9048 4).
	PrefersPrime bool
	// PseudonymKey hides the IMSI in temporary identities. If it is zero one is
	// drawn, and the pseudonyms end with the Server.
	PseudonymKey [16]byte
	// Reauthentications is how many fast ones may follow a full authentication,
	// within ReauthLifetime of it. ReauthContexts is for how many subscribers the
	// keys are kept. Past that the oldest go.
	Reauthentications uint16
	ReauthLifetime    time.Duration
	ReauthContexts    int
}

// Server is what the exchanges of EAP-AKA and EAP-AKA' share: the key of the
// pseudonyms, and the keys for fast re-authentication, one set a subscriber.
// Neither it nor its exchanges are safe for concurrent use.
type Server struct {
	cfg      ServerConfig
	random   io.Reader
	masks    masks
	contexts fifo.Table[eps.IMSI, *reauthContext]
}

// reauthContext is what either end keeps for fast re-authentication.
type reauthContext struct {
	hierarchy
	name    string // of the next one, or empty once it is used
	counter uint16
	card    aka.KeyTag // on the server, if its owner has said
	expires time.Time
}

// NewServer returns a server that knows no subscriber yet.
func NewServer(cfg ServerConfig, random io.Reader) *Server {
	if cfg.PseudonymKey == [16]byte{} {
		draw(random, cfg.PseudonymKey[:])
	}
	return &Server{cfg: cfg, random: random, masks: masks{newAES(cfg.PseudonymKey), random}}
}

// Resumes returns the method with which an identity can re-authenticate, if any.
func (s *Server) Resumes(now time.Time, identity string) (method Type, ok bool) {
	id := parseNAI(identity)
	_, c := s.context(now, id)
	return id.method, c != nil
}

func (s *Server) context(now time.Time, id nai) (eps.IMSI, *reauthContext) {
	if id.kind != reauthID {
		return 0, nil
	}
	imsi, _ := s.masks.reveal(id.name)
	c, ok := s.contexts.Get(imsi)
	if !ok || c.name != id.name || c.method != id.method || c.counter >= s.cfg.Reauthentications || !now.Before(c.expires) {
		return 0, nil
	}
	return imsi, c
}

func (s *Server) keep(imsi eps.IMSI, c *reauthContext) {
	s.contexts.Put(imsi, c, c.expires)
	s.contexts.Trim(s.cfg.ReauthContexts)
}

// Forget makes a subscriber's next authentication a full one, and fails a fast
// one that is under way.
func (s *Server) Forget(imsi eps.IMSI) { s.contexts.Take(imsi) }

// Expire frees the keys that have run out. Nothing else depends on it.
func (s *Server) Expire(now time.Time) {
	for range s.contexts.Expired(now) {
	}
}

// Contexts returns for how many subscribers keys are kept.
func (s *Server) Contexts() int { return s.contexts.Len() }
