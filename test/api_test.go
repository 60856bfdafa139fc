package test

import (
	"flag"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/covey-epc/covey/internal/testenv"
)

var updateAPI = flag.Bool("update", false, "rewrite "+apiFile)

const (
	apiFile   = "testdata/api.txt"
	apiHeader = `# The Go names that are stable: those that the user docs show, and the types that
# their signatures need. Any other name may change. See docs/architecture.md.
`
)

// shown has, by package, the names that the user docs show and the constructors
// that those need. T.* stands for a type with all its methods.
var shown = map[string]string{
	"aka":              "USIM NewCard",
	"eps":              "NonIP",
	"group/device":     "New State.* Device.* Session.* Joining Admitted Failed ErrNoGateway ErrNotAdmitted ErrDetached ErrQueueFull ErrUnconfirmed ErrNewAddress Registered Sent Received Informed Detached RejectError.*",
	"group/dgbaka":     "New",
	"group/egaka":      "",
	"group/hgmaka":     "New",
	"group/seghas":     "",
	"group/shamir":     "New",
	"hss/store/sqlite": "SetKey",
	"nf/gateway":       "DefaultConfig Start Server.Close Server.CreateBearer Server.UpdateBearer Server.DeleteBearer",
	"nf/mtcgw":         "DefaultConfig Start Server.Close",
	"ran":              "Dial ENB.Add ENB.Close Device.Do Attach Release Ping Detach DialCapillary Capillary.*",
	"ran/wifi":         "NewStation Station.*",
	"sim":              "Attach Enrol Enrolled.* SeededKeys",
}

// opaque interfaces are for covey alone to implement and call. Users pass them on.
var opaque = []string{"group.Scheme"}

// A line of the listing may come, but not go.
func TestAPI(t *testing.T) {
	got := listAPI(t)
	if *updateAPI {
		if err := os.WriteFile(apiFile, []byte(apiHeader+strings.Join(got, "")), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	promised := promisedLines(t)
	for _, line := range promised {
		if _, kept := slices.BinarySearch(got, line); !kept {
			t.Errorf("gone or changed, which breaks users: %s", line)
		}
	}
	for _, line := range got {
		if _, known := slices.BinarySearch(promised, line); !known {
			t.Errorf("new: unexport it, or promise it by `go test ./test -run TestAPI -update`: %s", line)
		}
	}
}

func promisedLines(t *testing.T) []string {
	file, err := os.ReadFile(apiFile)
	if err != nil {
		t.Fatal(err)
	}
	return slices.Sorted(strings.Lines(strings.TrimPrefix(string(file), apiHeader)))
}

// contributorPages describe the code, and promise none of it.
var contributorPages = []string{"architecture.md", "walkthrough.md"}

var qualifiedName = regexp.MustCompile(`[\x60\s({\[]([a-z][a-z0-9]*)\.([A-Z]\w*(?:\.[A-Z]\w*)?)`)

func TestUserDocsShowOnlyStableNames(t *testing.T) {
	packages, stable := map[string]bool{}, map[string]bool{}
	for dir := range imports(t) {
		packages[path.Base(dir)] = true
	}
	for _, line := range promisedLines(t) {
		stable[path.Base(strings.Fields(line)[0])] = true
	}
	root := os.DirFS(testenv.Root())
	guide, _ := fs.Glob(root, "docs/*.md")
	reference, _ := fs.Glob(root, "docs/*/*.md")
	found := 0
	for _, page := range slices.Concat([]string{"README.md"}, guide, reference) {
		if slices.Contains(contributorPages, filepath.Base(page)) {
			continue
		}
		text, err := fs.ReadFile(root, page)
		if err != nil {
			t.Fatal(err)
		}
		for _, m := range qualifiedName.FindAllStringSubmatch(string(text), -1) {
			isVariable := strings.Contains(string(text), "\n"+m[1]+" := ")
			if !packages[m[1]] || isVariable {
				continue
			}
			found++
			if name := m[1] + "." + m[2]; !stable[name] {
				t.Errorf("%s shows %s: add it to shown, or leave it out", page, name)
			}
		}
	}
	if found == 0 {
		t.Error("no Go name was found in the docs")
	}
}
