package main

import (
	"bytes"
	"strings"
	"testing"
)

func TestCompareNeedsADirectory(t *testing.T) {
	for args, want := range map[string]int{"compare": 2, "compare --out= --quick": 2, "compare --out compare.go": 1} {
		var stdout, stderr bytes.Buffer
		if code := run(t.Context(), strings.Fields(args), nil, &stdout, &stderr); code != want || stdout.Len() > 0 {
			t.Errorf("%s: exit code %d, want %d: %s%s", args, code, want, &stdout, &stderr)
		}
	}
}
