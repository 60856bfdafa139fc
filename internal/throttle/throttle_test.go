package throttle

import "testing"

func TestLinesAreBounded(t *testing.T) {
	var lines Lines[int]
	for subject := range 10 * maxLinesAMinute {
		first, again := lines.Take(subject), lines.Take(subject)
		if first != (subject < maxLinesAMinute) || again {
			t.Fatalf("subject %d is allowed: %v, and again: %v", subject, first, again)
		}
	}
}
