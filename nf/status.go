package nf

import (
	"context"
	"reflect"
	"slices"
	"time"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/home"
	"github.com/covey-epc/covey/internal/nf/admin"
	"github.com/covey-epc/covey/mme"
	"github.com/covey-epc/covey/nf/aaa"
	"github.com/covey-epc/covey/nf/gateway"
	"github.com/covey-epc/covey/nf/s1gw"
)

// survey calls visit with each function's Stats and with every struct inside
// them. So whichever function has Diameter peers or a cache shows them.
func (n *Node) survey(visit func(function string, stats any)) {
	var walk func(string, reflect.Value)
	walk = func(function string, v reflect.Value) {
		if v.Kind() == reflect.Struct && v.CanInterface() {
			visit(function, v.Interface())
			for _, field := range v.Fields() {
				walk(function, field)
			}
		}
	}
	for _, r := range n.running {
		walk(r.name, reflect.ValueOf(r.stats()))
	}
}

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

// problemsOf returns what keeps a function from serving a device.
func problemsOf(function string, stats any) []string {
	switch s := stats.(type) {
	case home.Stats:
		if s.Up() == 0 {
			return []string{function + ": no HSS is connected"}
		}
	case s1gw.Stats:
		if !s.Connected {
			return []string{function + ": no MME is connected"}
		}
	case aaa.Stats:
		return problemsOf(function, home.Stats{Stats: s.HSS})
	case mme.Stats:
		if len(s.Gateways) > 0 && !slices.ContainsFunc(s.Gateways, func(g mme.GatewayStats) bool { return g.Up }) {
			return []string{function + ": no gateway answers"}
		}
	}
	return nil
}

func (n *Node) problems() (problems []string) {
	if n.draining.Load() {
		return []string{"shutting down"}
	}
	n.survey(func(function string, stats any) { problems = append(problems, problemsOf(function, stats)...) })
	return problems
}

func (n *Node) status(ctx context.Context) (admin.Status, error) {
	s := admin.Status{
		Version: Version(), Started: n.started, Functions: n.names, Failures: n.monitor.Failures(),
		Problems: []string{}, ENBs: []mme.ENBStats{}, Peers: []admin.Peer{},
	}
	n.survey(func(function string, stats any) {
		s.Peers = append(s.Peers, peersOf(function, stats)...)
		s.Problems = append(s.Problems, problemsOf(function, stats)...)
		if m, ok := stats.(mme.Stats); ok {
			s.ENBs, s.Savings = append(s.ENBs, m.ENBs...), new(n.monitor.Savings())
			s.Devices = &admin.Devices{Registered: m.Registered, Connected: m.Connected, Attaching: m.Attaching, Sessions: m.Sessions}
		}
	})
	if n.db != nil {
		ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
		defer cancel()
		if count, err := n.db.Count(ctx); err != nil {
			s.Problems = append(s.Problems, "hss: the database fails: "+err.Error())
		} else {
			s.Subscribers = &count
		}
	}
	return s, ctx.Err()
}

func (n *Node) device(ctx context.Context, imsi eps.IMSI) (admin.Device, error) {
	d := n.monitor.Device(imsi)
	if n.mme != nil {
		if known, ok := n.mme.Device(imsi); ok {
			d.Context = &known
		}
	}
	err := d.Explain(ctx, n.db, n.mme != nil, time.Now())
	return d, err
}
