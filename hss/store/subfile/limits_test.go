package subfile

import (
	"errors"
	"strings"
	"testing"
)

func TestQuotesLeftOpenOnEveryLineAreRefused(t *testing.T) {
	for name, text := range map[string]string{
		"titles":   strings.Repeat("-\",\"\n", 100_000),
		"comments": "name,imsi,k,opc\na,$1,$K,$OPC\n" + strings.Repeat("#\",\"\n", 100_000),
	} {
		_, err := collect(strings.NewReader(expand(text)), Options{})
		if !errors.Is(err, ErrTooLarge) || !strings.Contains(err.Error(), "quotes that are left open") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestALineEndsAtItsFirstCROrLF(t *testing.T) {
	for _, n := range []int{0, 1, 255, 256, 257, 1000} {
		for _, rest := range []string{"", "\r", "\n", "\rx\n", "\nx\r"} {
			if got := lineLength([]byte(strings.Repeat("x", n) + rest)); got != n {
				t.Errorf("%d bytes and %q: got %d", n, rest, got)
			}
		}
	}
}
