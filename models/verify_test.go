//go:build interop

package models

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/covey-epc/covey/internal/testenv"
)

var (
	tableRow = regexp.MustCompile("(?m)^\\| (?:`(\\S+\\.pv)`)? \\| .* \\| `(.*)` \\|$")
	result   = regexp.MustCompile(`(?m)^RESULT ([^(].*)$`)
	suffix   = regexp.MustCompile(`_\d+\b`)
)

// expected reads the tables of the README, by model.
func expected(t *testing.T) map[string][]string {
	readme, err := os.ReadFile("README.md")
	if err != nil {
		t.Fatal(err)
	}
	want, model := map[string][]string{}, ""
	for _, row := range tableRow.FindAllStringSubmatch(string(readme), -1) {
		if row[1] != "" {
			model = row[1]
		}
		want[model] = append(want[model], strings.ReplaceAll(row[2], `\|`, "|"))
	}
	return want
}

func TestInteropProVerif(t *testing.T) {
	proverif, want := testenv.Peer(t, "proverif"), expected(t)
	files, err := filepath.Glob("*.pv")
	if err != nil || len(files) != len(want) {
		t.Fatalf("%d models, and results for %d (%v)", len(files), len(want), err)
	}
	for _, file := range files {
		t.Run(file, func(t *testing.T) {
			out, err := exec.CommandContext(t.Context(), proverif, file).CombinedOutput()
			if err != nil {
				t.Fatalf("%v\n%s", err, out)
			}
			var got []string
			for _, line := range result.FindAllStringSubmatch(string(out), -1) {
				got = append(got, suffix.ReplaceAllString(line[1], ""))
			}
			if len(got) == 0 || !slices.Equal(got, want[file]) {
				t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want[file], "\n"))
			}
		})
	}
}
