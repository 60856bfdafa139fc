package nf

import (
	"io"
	"reflect"
	"slices"

	"github.com/covey-epc/covey/hssclient"
	"github.com/covey-epc/covey/mme"
	"github.com/covey-epc/covey/nf/aaa"
	"github.com/covey-epc/covey/nf/s1gw"
)

// running is a function that has started.
type running struct {
	name   string
	server io.Closer
	stats  *probe[any]
	// remarks is asked apart from stats, since it may tell why that is stuck.
	remarks *probe[remarks]
}

// remarks are sentences on the state of a function or a process.
type remarks struct {
	problems []string // why nobody can be served
	notes    []string // worth knowing, though it serves
}

func newRunning(name string, server io.Closer, stats func() any) running {
	return running{name, server, &probe[any]{question: stats}, &probe[remarks]{question: func() remarks { return remarksOf(server) }}}
}

func remarksOf(server io.Closer) (r remarks) {
	if s, ok := server.(interface{ Problems() []string }); ok {
		r.problems = s.Problems()
	}
	if s, ok := server.(interface{ Notes() []string }); ok {
		r.notes = s.Notes()
	}
	return r
}

// add puts the function's name before each of its remarks, and leaves out repeats.
func (r *remarks) add(function string, more remarks) {
	join := func(all, sentences []string) []string {
		for _, s := range sentences {
			s = function + ": " + s
			if !slices.Contains(all, s) {
				all = append(all, s)
			}
		}
		return all
	}
	r.problems, r.notes = join(r.problems, more.problems), join(r.notes, more.notes)
}

// A visitor is called with a function's Stats and with every struct inside
// them. So whichever function has Diameter peers or a cache shows them.
type visitor func(function string, stats any)

func (visit visitor) walk(function string, v reflect.Value) {
	if v.Kind() == reflect.Struct && v.CanInterface() {
		visit(function, v.Interface())
		for _, field := range v.Fields() {
			visit.walk(function, field)
		}
	}
}

// survey asks all functions at once, and returns within patience.
func (n *Node) survey(visit visitor) (all remarks) {
	var answers []func() remarks
	for _, r := range n.running {
		answers = append(answers, r.ask(visit))
	}
	for i, answer := range answers {
		all.add(n.running[i].name, answer())
	}
	return all
}

func (r running) ask(visit visitor) func() remarks {
	awaitStats, awaitRemarks := r.stats.ask(), r.remarks.ask()
	return func() remarks {
		stats, gaveStats := awaitStats()
		own, gaveRemarks := awaitRemarks()
		own.problems = slices.Clone(own.problems) // other callers have the same answer
		if !gaveStats || !gaveRemarks {
			own.problems = append(own.problems, "it has not answered for "+patience.String())
		}
		visitor(func(function string, stats any) {
			own.problems = append(own.problems, missingPeers(stats)...)
			visit(function, stats)
		}).walk(r.name, reflect.ValueOf(stats))
		return own
	}
}

// missingPeers returns those without which a function cannot serve a device.
func missingPeers(stats any) []string {
	switch s := stats.(type) {
	case hssclient.Stats:
		if s.Up() == 0 {
			return []string{"no HSS is connected"}
		}
	case s1gw.Stats:
		if !s.Connected {
			return []string{"no MME is connected"}
		}
	case aaa.Stats:
		return missingPeers(hssclient.Stats{Stats: s.HSS})
	case mme.Stats:
		if len(s.Gateways) > 0 && !slices.ContainsFunc(s.Gateways, func(g mme.SGWStats) bool { return g.Up }) {
			return []string{"no gateway answers"}
		}
	}
	return nil
}

// health is the one source of /readyz and of the status.
func (n *Node) health(visit visitor) remarks {
	if n.draining.Load() {
		return remarks{problems: []string{"shutting down"}}
	}
	return n.survey(visit)
}

func (n *Node) problems() []string { return n.health(func(string, any) {}).problems }
