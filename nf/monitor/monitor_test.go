package monitor

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/trace"
)

var first = eps.MustIMSI("001010000000001")

func start(w io.Writer) (*Monitor, trace.Hooks) {
	m := Start(slog.New(slog.NewTextHandler(w, nil)), prometheus.NewRegistry(), true)
	return m, m.Hooks("mme")
}

func attach(imsi eps.IMSI, result trace.Result) trace.Outcome {
	return trace.Outcome{Link: trace.S1, Procedure: "attach", Result: result, IMSI: imsi, Detail: "in words", Took: time.Millisecond}
}

func TestStormIsCountedWholeAndLoggedInPart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		m, hooks := start(&log)
		for i := range 5000 {
			hooks.Outcome(attach(first.Add(i), "congestion"))
		}
		hooks.Outcome(attach(first, "rare"))
		hooks.Outcome(attach(first, trace.Success))
		time.Sleep(1500 * time.Millisecond)
		hooks.Outcome(attach(first.Add(9999), "congestion"))
		m.Close()

		for text, want := range map[string]int{
			"result=congestion imsi=": maxLinesOfKind + 1, "suppressed=4980": 1, `result=rare imsi=001010000000001 cause="in words"`: 1, "success": 0,
		} {
			if got := strings.Count(log.String(), text); got != want {
				t.Errorf("%d lines have %s, want %d", got, text, want)
			}
		}
		if s := m.Activity().Samples; len(s) != 1 || s[0].Succeeded != 1 || s[0].Failed["congestion"] != 5000 {
			t.Errorf("samples %+v", s)
		}
		if f := m.Failures(); len(f) != 2 || f[0].Count != 5001 {
			t.Errorf("failures %+v", f)
		}
	})
}

func TestStalledLogHoldsNoHookUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		m, hooks := start(w)
		for i := range 4 * maxLines {
			hooks.Outcome(attach(first, trace.Result(fmt.Sprint("cause ", i))))
			time.Sleep(time.Second)
		}
		if got := len(m.Activity().Samples); got != maxSamples {
			t.Errorf("%d samples, want %d", got, maxSamples)
		}
		r.Close()
		m.Close()
	})
}

func TestLabelsAreBounded(t *testing.T) {
	m, hooks := start(io.Discard)
	defer m.Close()
	for i := range 2 * maxSeries {
		hooks.Outcome(attach(0, trace.Result(fmt.Sprint("cause ", i))))
	}
	if f := m.Failures(); len(f) != maxSeries || f[0].Result != "other" || f[0].Count != maxSeries+1 {
		t.Errorf("%d kinds, the first %+v", len(f), f[0])
	}
}

func TestLoopingDeviceKeepsItsLatestAndSparesOthers(t *testing.T) {
	m, hooks := start(io.Discard)
	defer m.Close()
	hooks.Step(trace.Step{IMSI: first.Add(1), Message: "quiet"})
	for i := range maxSteps + 1 {
		hooks.Step(trace.Step{IMSI: first, Message: fmt.Sprint(i)})
	}
	got := m.Device(first).Messages
	if len(got) != shownSteps || got[0].Name != fmt.Sprint(maxSteps+1-shownSteps) || got[shownSteps-1].Name != fmt.Sprint(maxSteps) {
		t.Errorf("the looping device has %v", got)
	}
	if kept := len(m.steps.ringOf(first).entries); kept != maxSteps/shards {
		t.Errorf("its ring holds %d", kept)
	}
	if got := m.Device(first.Add(1)).Messages; len(got) != 1 {
		t.Errorf("the quiet device has %v", got)
	}
}

// BenchmarkHooksOfAnAttach makes the calls that one attach causes in a whole core.
func BenchmarkHooksOfAnAttach(b *testing.B) {
	m, hooks := start(io.Discard)
	defer m.Close()
	data, imsi := make([]byte, 100), first
	for b.Loop() {
		imsi = imsi.Add(1)
		for range 25 {
			hooks.Step(trace.Step{IMSI: imsi, Link: trace.S1, Message: "Attach Request"})
			hooks.Packet(trace.Packet{Link: trace.S1, Data: data})
		}
		for range 7 {
			hooks.Outcome(attach(imsi, trace.Success))
		}
	}
}
