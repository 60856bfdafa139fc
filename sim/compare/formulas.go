package compare

import (
	"math/rand/v2"

	"github.com/covey-epc/covey/sim"
)

// This file has the papers' formulas as they are printed, errata included.

// load is what they are functions of: n devices in g groups, each of which authenticates r times.
type load struct{ n, g, r float64 }

// formula is one row of a paper's comparison.
type formula struct {
	name string
	// scheme is the one of covey's that it stands for, if any.
	scheme string
	text   string
	of     func(load) float64
}

// linear is a formula of the shape an + bg.
func linear(name, scheme, text string, a, b float64) formula {
	return formula{name, scheme, text, func(l load) float64 { return a*l.n + b*l.g }}
}

// Lopes et al., Table 8, and Table 6 in milliseconds.
var (
	lopesBits = []formula{
		linear("EPS-AKA", sim.EPSAKA, "1792n", 1792, 0),
		linear("CHOI", "", "704n + 1984g", 704, 1984),
		linear("GLARM", "", "1344n + 1720g", 1344, 1720),
		linear("GR-AKA", "", "1108n + 996g", 1108, 996),
		linear("Shamir", shamir, "640n + 1320g", 640, 1320),
	}
	lopesTime = []formula{
		linear("EPS-AKA", sim.EPSAKA, "1.04n", 1.04, 0),
		linear("CHOI", "", "0.84n + 0.86g", 0.84, 0.86),
		linear("GLARM", "", "0.78n + 0.3g", 0.78, 0.3),
		linear("GR-AKA", "", "3.84n + 1.11g", 3.84, 1.11),
		linear("Shamir", shamir, "0.55n + 0.54g", 0.55, 0.54),
	}
)

// Zhang et al., Table II. G-AKA's row is the same as DGBAKA's.
var dgbakaMessages = []formula{
	{"UMTS-AKA", sim.EPSAKA, "7nr", func(l load) float64 { return 7 * l.n * l.r }},
	{"X-AKA", "", "n(7 + 5(r−1))", func(l load) float64 { return l.n * (7 + 5*(l.r-1)) }},
	{"DGBAKA, G-AKA", dgbaka, "7g + 5(n−g) + 5n(r−1)", func(l load) float64 { return 7*l.g + 5*(l.n-l.g) + 5*l.n*(l.r-1) }},
}

// Jiang et al., sections 5.1 and 5.2, the latter with one vector a fetch.
var (
	egakaMessages = []formula{
		{"EAP-AKA", eapAKA, "12nr", func(l load) float64 { return 12 * l.n * l.r }},
		{"Mun", "", "8nr", func(l load) float64 { return 8 * l.n * l.r }},
		{"EG-AKA", egAKA, "8g + 6(n−g) + 6n(r−1)", func(l load) float64 { return 8*l.g + 6*(l.n-l.g) + 6*l.n*(l.r-1) }},
	}
	egakaBits = []formula{
		linear("EAP-AKA", eapAKA, "(704 + 608)n", 704+608, 0),
		linear("Mun", "", "2432n", 2432, 0),
		{"EG-AKA", egAKA, "2688g + 1024(n−g)", func(l load) float64 { return 2688*l.g + 1024*(l.n-l.g) }},
	}
	// Their equation 21 in percent, for one vector a fetch, and a message that costs the same on either link.
	egakaImprovement = formula{"EG-AKA", egAKA, "(6y − 2) / 10y", func(l load) float64 {
		y := l.n / l.g
		return 100 * (4*y + 2*y - 2) / (8*y + 2*y)
	}}
)

// Saqib et al., Table III, whose η is read as n. It has one group.
var seghasMessages = map[sim.Path][]formula{
	sim.OverX2:  {linear("Cao", "", "5n", 5, 0), linear("Haddad", "", "7n", 7, 0), linear("SEGHAS", sim.SEGHAS, "3n + 3", 3, 3)},
	sim.OverS1:  {linear("Cao", "", "9n", 9, 0), linear("Haddad", "", "6n", 6, 0), linear("SEGHAS", sim.SEGHAS, "3n + 5", 3, 5)},
	sim.OverS10: {linear("Cao", "", "6n", 6, 0), linear("Haddad", "", "8n", 8, 0), linear("SEGHAS", sim.SEGHAS, "3n + 6", 3, 6)},
}

// groupFails is the chance that a group has one or more of a fleet's corrupt
// devices: the hypergeometric distribution of Roychoudhury et al., section 8.
func groupFails(f fleet, corrupt int) float64 {
	clean := 1.0
	for i := range f.GroupSize {
		clean *= float64(max(f.Devices-corrupt-i, 0)) / float64(f.Devices-i)
	}
	return 1 - clean
}

// groupFailsInTrials deals the corrupt devices out at random, and returns how
// often the first group gets one.
func groupFailsInTrials(f fleet, corrupt, trials int, seed uint64) float64 {
	random, failed := rand.New(rand.NewPCG(seed, uint64(f.GroupSize))), 0
	places := make([]int, f.Devices)
	for i := range places {
		places[i] = i
	}
	for range trials {
		for i := range corrupt {
			j := i + random.IntN(f.Devices-i)
			places[i], places[j] = places[j], places[i]
			if places[i] < f.GroupSize {
				failed++
				break
			}
		}
	}
	return float64(failed) / float64(trials)
}

// failure is a row of the table of group failures.
type failure struct {
	fleet
	Corrupt         int
	Formula, Trials float64
	Run             *run // nil if covey did not run it
}

// Failures returns the table: the paper's fleet first, and then the base fleet.
func (r *results) Failures() (rows []failure) {
	g := r.Grid
	for _, n := range []int{g.Meters.Devices, g.Base.Devices} {
		for _, size := range g.GroupSizes {
			f := fleet{n, size}
			s := g.withFaults(f, 1)
			row := failure{f, s.faulty, groupFails(f, s.faulty), groupFailsInTrials(f, s.faulty, g.Trials, r.Options.Seed), nil}
			if f == g.Meters || n == g.Base.Devices {
				row.Run = r.find(s, hgmaka)
			}
			rows = append(rows, row)
		}
	}
	return rows
}
