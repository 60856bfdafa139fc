package nf

import (
	"context"
	"fmt"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/mme"
	"github.com/covey-epc/covey/nf/admin"
)

func (n *Node) status() admin.Status {
	s := admin.Status{
		Version: Version(), Started: n.started, Functions: n.names, Failures: n.monitor.Failures(),
		ENBs: []mme.ENBStats{}, Peers: []admin.Peer{},
	}
	awaitCount := func() (*int, bool) { return nil, false }
	if n.db != nil {
		s.Database, awaitCount = n.db.name, n.db.count.ask()
	}
	awaitMME := func() (mme.Stats, bool) { return mme.Stats{}, false }
	if n.mme != nil {
		awaitMME = n.mmeStats.ask()
	}
	found := n.readiness()
	for _, r := range found.reports {
		for _, p := range r.Peers {
			s.Peers = append(s.Peers, admin.Peer{Function: r.function, Protocol: p.Protocol, Name: p.Name, Address: p.Address, Up: p.Up})
		}
	}
	if m, _ := awaitMME(); n.mme != nil {
		standard, actual := n.mme.Savings()
		s.ENBs, s.Savings = append(s.ENBs, m.ENBs...), &admin.Savings{Standard: standard, Actual: actual}
		s.Devices = &admin.Devices{Registered: m.Registered, Connected: m.Connected, Attaching: m.Attaching, Sessions: m.Sessions}
	}
	s.Problems, s.Notes = append([]string{}, found.problems...), append([]string{}, found.notes...)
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
		d.MMEProblems = n.mme.Problems()
	}
	err := d.Explain(ctx, n.db.store(), n.mme != nil, time.Now())
	return d, err
}
