package home

import (
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
)

var (
	dawn    = time.Unix(1_800_000_000, 0)
	someone = eps.MustIMSI("001010000000001")
)

func TestEagerMemberIsSlowedAndNeverLockedOut(t *testing.T) {
	var a allowances
	var previous time.Time
	enrolments := 0
	for i := range 3600 {
		now := dawn.Add(time.Duration(i) * time.Second)
		challenge := aka.RAND{byte(i), byte(i >> 8), 1}
		checked, used := a.check(now, someone), a.use(now, someone, challenge, previous)
		if (checked == nil) != (used == nil) || used != nil && now.Sub(previous) >= EnrolInterval {
			t.Fatalf("after %d s: check says %v, and use %v", i, checked, used)
		}
		if used == nil {
			previous = now
			enrolments++
		}
	}
	if want := EarlyEnrolments + int(time.Hour/EnrolInterval); enrolments != want {
		t.Errorf("%d enrolments in an hour, want %d", enrolments, want)
	}
}

func TestRepeatedProofCountsOnce(t *testing.T) {
	var a allowances
	for range 2 * EarlyEnrolments {
		if err := a.use(dawn, someone, aka.RAND{1}, dawn); err != nil {
			t.Fatal(err)
		}
	}
	if err := a.check(dawn, someone); err != nil {
		t.Error(err)
	}
}

func TestAllowancesAreBounded(t *testing.T) {
	var a allowances
	for i := range maxEarly {
		if err := a.use(dawn, someone.Add(1+i), aka.RAND{1}, dawn); err != nil {
			t.Fatal(err)
		}
	}
	if a.use(dawn, someone, aka.RAND{1}, dawn) == nil {
		t.Error("an early enrolment went uncounted")
	}
	if err := a.use(dawn, someone, aka.RAND{1}, time.Time{}); err != nil || a.early.Len() != maxEarly {
		t.Errorf("a first enrolment: %v, with %d counted", err, a.early.Len())
	}
	if err := a.check(dawn.Add(earlyPeriod), someone); err != nil || a.early.Len() != 0 {
		t.Errorf("an hour later: %v, with %d counted", err, a.early.Len())
	}
}
