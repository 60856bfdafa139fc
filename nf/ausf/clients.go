package ausf

import (
	"net"

	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/localuser"
	"github.com/covey-epc/covey/trace"
)

// guardedListener closes the connections of local users who are not admitted,
// before they can take one of the AUSF's places.
type guardedListener struct {
	net.Listener
	guard *localuser.Guard
	hooks *trace.Hooks
}

// guarded leaves it to TLS to know the clients, if they must have certificates.
func (s *Server) guarded(l net.Listener) net.Listener {
	if s.cfg.TLS.CA != "" {
		return l
	}
	return guardedListener{l, localuser.New(host.Machine{}, s.cfg.LocalUsers), &s.hooks}
}

func (l guardedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		err = l.guard.CheckTCP(conn)
		if err == nil {
			return conn, nil
		}
		l.hooks.Outcome(trace.Outcome{Link: trace.Nausf, Procedure: "connect", Result: "unknown client", Detail: err.Error()})
		_ = conn.Close()
	}
}
