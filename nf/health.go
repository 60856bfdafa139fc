package nf

import (
	"io"
	"slices"

	"github.com/covey-epc/covey/internal/health"
)

// server is what a function's Start returns.
type server interface {
	io.Closer
	health.Source
}

// running is a function that has started.
type running struct {
	name   string
	server server
	report *probe[health.Report]
}

func newRunning(name string, s server) running {
	return running{name, s, &probe[health.Report]{question: func() (r health.Report) {
		s.Report(&r)
		return r
	}}}
}

// survey is what the functions of a process say of themselves.
type survey struct {
	problems []string // why nobody can be served
	notes    []string // worth knowing, though it serves
	reports  []functionReport
}

type functionReport struct {
	function string
	health.Report
}

// survey asks all functions at once, and returns within patience.
func (n *Node) survey() (s survey) {
	var answers []func() (health.Report, bool)
	for _, r := range n.running {
		answers = append(answers, r.report.ask())
	}
	for i, r := range n.running {
		report, inTime := answers[i]()
		problems := slices.Clone(r.server.Problems())
		if !inTime {
			problems = append(problems, "it has not answered for "+patience.String())
		}
		s.problems = appendNew(s.problems, r.name, append(problems, report.Missing...))
		s.notes = appendNew(s.notes, r.name, r.server.Notes())
		s.reports = append(s.reports, functionReport{r.name, report})
	}
	return s
}

// appendNew puts the function's name before each sentence, and leaves out repeats.
func appendNew(all []string, function string, sentences []string) []string {
	for _, s := range sentences {
		if s := function + ": " + s; !slices.Contains(all, s) {
			all = append(all, s)
		}
	}
	return all
}

// readiness is the one source of /readyz and of the status.
func (n *Node) readiness() survey {
	if n.draining.Load() {
		return survey{problems: []string{"shutting down"}}
	}
	return n.survey()
}

func (n *Node) problems() []string { return n.readiness().problems }
