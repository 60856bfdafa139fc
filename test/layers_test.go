package test

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/covey-epc/covey/internal/testenv"
)

const module = "github.com/covey-epc/covey/"

// layers ranks the top-level directories, as docs/architecture.md does.
var layers = map[string]int{
	"cmd": 6, "sim": 5, "nf": 4, "mme": 3, "hss": 3, "ran": 3, "group": 2, "peering": 2,
	"nas": 1, "s1ap": 1, "x2ap": 1, "diameter": 1, "gtp": 1, "eap": 1, "aka": 1, "eps": 0, "trace": 0,
}

// A package under internal/LAYER belongs to that layer. Any other under internal
// is followed through: what it imports counts against whoever imports it.
func TestImportsPointDown(t *testing.T) {
	list := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Deps " "}}`, "./...")
	list.Dir = testenv.Root()
	out, err := list.Output()
	if err != nil {
		t.Fatal(err)
	}
	top := func(path string) string {
		dir, rest, _ := strings.Cut(strings.TrimPrefix(path, module), "/")
		if sub, _, _ := strings.Cut(rest, "/"); dir == "internal" && layers[sub] > 0 {
			return sub
		}
		return dir
	}
	for line := range strings.Lines(string(out)) {
		paths := strings.Fields(line)
		from := top(paths[0])
		if from == "internal" || from == "test" || from == "models" {
			continue
		}
		if _, ranked := layers[from]; !ranked {
			t.Errorf("%s has no layer", from)
		}
		for _, path := range paths[1:] {
			if to := top(path); strings.HasPrefix(path, module) && (layers[to] > layers[from] || layers[to] == layers["mme"] && layers[from] == layers["mme"] && to != from) {
				t.Errorf("%s depends on %s", paths[0], path)
			}
		}
	}
}
