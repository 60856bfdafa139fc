package compare

import (
	"math"
	"testing"

	"github.com/covey-epc/covey/sim"
)

func TestFormulasGiveWhatThePapersPrint(t *testing.T) {
	one, fleet := load{1, 1, 1}, load{10_000, 100, 1}
	for _, c := range []struct {
		formula formula
		at      load
		want    float64
	}{
		// Lopes's totals are the sums of the cells M1 to M8 of Table 8.
		{lopesBits[4], fleet, (128+128+128+256)*10_000 + (192+232+384+512)*100},
		{lopesBits[0], one, 128 + 256 + 704 + 576 + 128},
		{lopesBits[2], fleet, (448+384+384+128)*10_000 + (-448+64+104+880+560+560-128+128)*100},
		{lopesTime[4], fleet, (0.49+0.06)*10_000 + (0.06+0.48)*100},
		{lopesTime[3], fleet, (3.31+0.53)*10_000 + (0.48+0.63)*100},
		{dgbakaMessages[2], one, 7},
		{dgbakaMessages[2], load{1, 1, 4}, 7 + 5*3},
		{dgbakaMessages[2], fleet, 7*100 + 5*9900},
		{dgbakaMessages[1], fleet, 70_000},
		{dgbakaMessages[0], load{10, 1, 3}, 210},
		{egakaMessages[2], one, 8},
		{egakaMessages[2], fleet, 8*100 + 6*9900},
		{egakaMessages[2], load{10, 2, 3}, 6*30 + 2*2},
		{egakaMessages[0], one, 12},
		{egakaBits[2], one, 576 + 704 + 384 + 512 + 256 + 256},
		{egakaBits[2], load{2, 1, 1}, 2688 + 512 + 256 + 256},
		{egakaBits[1], one, 352 + 352 + 448 + 512 + 3*256},
		{egakaImprovement, one, 100 * (1 - 6.0/10)}, // equations 15 and 17
		{seghasMessages[sim.OverX2][2], load{100, 1, 1}, 303},
		{seghasMessages[sim.OverS1][2], load{100, 1, 1}, 305},
		{seghasMessages[sim.OverS10][2], load{100, 1, 1}, 306},
	} {
		if got := c.formula.of(c.at); math.Abs(got-c.want) > 1e-6 {
			t.Errorf("%s = %s at %+v is %v, want %v", c.formula.name, c.formula.text, c.at, got, c.want)
		}
	}
}

func TestShamirBeatsEPSAKAFrom58DevicesIn50Groups(t *testing.T) {
	for n, wins := range map[float64]bool{37: false, 57: false, 58: true} {
		if at := (load{n, 50, 1}); lopesBits[4].of(at) < lopesBits[0].of(at) != wins {
			t.Errorf("at %v devices it wins: %v", n, !wins)
		}
	}
}

func TestTheChanceThatAGroupFails(t *testing.T) {
	for size, want := range map[int]float64{1: 0.01, 100: 0.6358, 10_000: 1} {
		f := fleet{10_000, size}
		if got := groupFails(f, 100); math.Abs(got-want) > 0.00005 {
			t.Errorf("a group of %d fails with %v, want %v", size, got, want)
		}
		const trials = 20_000
		if got := groupFailsInTrials(f, 100, trials, 1); math.Abs(got-want) > 4*math.Sqrt(want*(1-want)/trials) {
			t.Errorf("a group of %d failed in %v of the trials, want about %v", size, got, want)
		}
	}
}

func TestNumbersForPeople(t *testing.T) {
	for v, want := range map[float64]string{0: "0", 4: "4", 10: "10", 0.04123: "0.0412", 12.34: "12.3", 99.96: "100", 1234567.8: "1,234,568"} {
		if got := number(v); got != want {
			t.Errorf("%v is %q, want %q", v, got, want)
		}
	}
	for v, want := range map[float64]string{100: "±0%", 75: "−25%", 130: "+30%", 0.4: "−99.6%"} {
		if got := change(v, 100); got != want {
			t.Errorf("%v against 100 is %q, want %q", v, got, want)
		}
	}
}
