package check

import (
	"fmt"
	"io"
	"testing"
	"testing/synctest"
	"time"
)

// failing stands in for a test, and panics with the message of a failure.
type failing struct{ testing.TB }

func (failing) Fatal(args ...any)                 { panic(fmt.Sprint(args...)) }
func (failing) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }

func failureOf(assertion func()) (message string) {
	defer func() { message = fmt.Sprint(recover()) }()
	assertion()
	return ""
}

func TestAssertionsFailOnlyWhenTheyShould(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const passes = "<nil>"
		f, start := failing{t}, time.Now()
		aMinuteOn := func() bool { return time.Since(start) > time.Minute }
		for i, c := range []struct {
			assertion func()
			want      string
		}{
			{func() { NoError(f, nil) }, passes},
			{func() { NoError(f, io.EOF) }, "EOF"},
			{func() { ErrorIs(f, fmt.Errorf("reading: %w", io.EOF), io.EOF) }, passes},
			{func() { ErrorIs(f, nil, io.EOF) }, "got error <nil>, want EOF"},
			{func() { Equal(f, Must(1, nil), 1) }, passes},
			{func() { Equal(f, 1, 2) }, "the value is 1, want 2"},
			{func() { Is(f, "the text", string(Hex("41 42\n\t43")), "abc") }, "the text is ABC, want abc"},
			{func() { Hex("4") }, "encoding/hex: odd length hex string"},
			{func() { Eventually(f, time.Second, "it is late", aMinuteOn) }, "waited 1s in vain until it is late"},
			{func() { Eventually(f, time.Hour, "it is late", aMinuteOn) }, passes},
		} {
			if got := failureOf(c.assertion); got != c.want {
				t.Errorf("case %d: got %q, want %q", i, got, c.want)
			}
		}
	})
}
