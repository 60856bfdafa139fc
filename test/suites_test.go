//go:build interop

package test

import (
	"regexp"
	"strings"
	"testing"
	"time"
)

// Open5GS's test programs play eNB and device. Here they meet covey's MME, with
// the rest of Open5GS behind it.

func TestInteropOpen5GSAttach(t *testing.T) {
	runSuites(t, "attach", "s1setup", "simple", "guti", "auth", "idle", "emm-status", "ue-context", "reset", "issues")
}

func TestInteropOpen5GSVoLTE(t *testing.T) { runSuites(t, "volte", "bearer", "session", "simple") }

func TestInteropOpen5GSHandover(t *testing.T) { runSuites(t, "handover", "epc-x2", "epc-s1") }

func runSuites(t *testing.T, program string, suites ...string) {
	need(t, append([]string{program}, open5gsCore...)...)
	if !besideMongoDB(t) {
		return
	}
	l := newLab(t)
	mme := l.coveyInOpen5GS()
	config := l.configure("open5gs/suite.yaml")
	for _, suite := range suites {
		t.Run(suite, func(t *testing.T) { l.in(t).runSuite(program, config, suite+"-test") })
	}
	l.wantNoRefusal(mme)
	if mme.Ended() {
		t.Error("the MME has ended")
	}
}

func (l *lab) runSuite(program, config, suite string) {
	p := l.start(program, "-c", config, suite)
	l.t.Cleanup(p.Kill)      // its shutdown is slow
	p.Patience = time.Minute // a case waits for ever for a missing message
	p.WaitFor(`All tests passed|Failed Tests`)
	out := p.Output()
	if !regexp.MustCompile(`(?s)` + suite + ` *:.*SUCCESS\nAll tests passed`).MatchString(out) {
		l.t.Error("the suite failed")
	}
	if strings.Contains(out, "MAC verification failed") {
		l.t.Error("a NAS message had a wrong MAC, which the suite only logs")
	}
}
