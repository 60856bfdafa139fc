package nf

import (
	"context"
	"fmt"
	"time"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/mme"
	"github.com/covey-epc/covey/nf/admin"
	"github.com/covey-epc/covey/nf/gateway"
)

// peersOf returns the peers that one struct of a survey lists.
func peersOf(function string, stats any) (peers []admin.Peer) {
	switch s := stats.(type) {
	case diameter.Stats:
		for _, p := range s.Peers {
			peers = append(peers, admin.Peer{Function: function, Protocol: "diameter", Name: string(p.Identity), Address: p.Remote, Up: p.Up})
		}
	case mme.Stats:
		for _, g := range s.Gateways {
			peers = append(peers, admin.Peer{Function: function, Protocol: "gtp", Name: "SGW", Address: g.Address, Up: g.Up})
		}
	case gateway.Stats:
		for _, m := range s.MMEs {
			peers = append(peers, admin.Peer{Function: function, Protocol: "gtp", Name: "MME", Address: m.Addr, Up: m.Up})
		}
	}
	return peers
}

func (n *Node) status() admin.Status {
	s := admin.Status{
		Version: Version(), Started: n.started, Functions: n.names, Failures: n.monitor.Failures(),
		ENBs: []mme.ENBStats{}, Peers: []admin.Peer{},
	}
	awaitCount := func() (*int, bool) { return nil, false }
	if n.db != nil {
		s.Database, awaitCount = n.db.name, n.db.count.ask()
	}
	health := n.health(func(function string, stats any) {
		s.Peers = append(s.Peers, peersOf(function, stats)...)
		if m, ok := stats.(mme.Stats); ok {
			s.ENBs, s.Savings = append(s.ENBs, m.ENBs...), new(n.monitor.Savings())
			s.Devices = &admin.Devices{Registered: m.Registered, Connected: m.Connected, Attaching: m.Attaching, Sessions: m.Sessions}
		}
	})
	s.Problems, s.Notes = append([]string{}, health.problems...), append([]string{}, health.notes...)
	if dropped := n.logQueue.Dropped(); dropped > 0 {
		s.Notes = append(s.Notes, fmt.Sprintf("log: %d lines were dropped while it could not be written", dropped))
	}
	s.Subscribers, _ = awaitCount()
	return s
}

func (n *Node) device(ctx context.Context, imsi eps.IMSI) (admin.Device, error) {
	d := n.monitor.Device(imsi)
	if n.mme != nil {
		if known, ok := n.mme.Device(imsi); ok {
			d.Context = &known
		}
	}
	err := d.Explain(ctx, n.db.store(), n.mme != nil, time.Now())
	return d, err
}
