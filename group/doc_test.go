package group

import (
	"cmp"
	"go/ast"
	"go/doc"
	"go/doc/comment"
	goparser "go/parser"
	"go/token"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/covey-epc/covey/internal/check"
)

const importPath = "github.com/covey-epc/covey/group"

var (
	// unlinked matches what looks like a doc link, in text that is none.
	unlinked = regexp.MustCompile(`\B\[[\w.]+\]`)
	// A link cannot name an unexported function, so the maps say "response in serving/block.go".
	functionInFile = regexp.MustCompile(`(?:by|with|and|:) (\w+) in (\w+/\w+\.go)`)
	fileName       = regexp.MustCompile(`\w+/\w+\.go`)
)

// readPackages returns this package and those below it, by import path.
func readPackages(t *testing.T) map[string]*doc.Package {
	fset, byPath := token.NewFileSet(), map[string][]*ast.File{}
	for _, name := range append(check.Must(filepath.Glob("*.go")), check.Must(filepath.Glob("*/*.go"))...) {
		if !strings.HasSuffix(name, "_test.go") {
			p := path.Join(importPath, filepath.ToSlash(filepath.Dir(name)))
			byPath[p] = append(byPath[p], check.Must(goparser.ParseFile(fset, name, nil, goparser.ParseComments)))
		}
	}
	all := map[string]*doc.Package{}
	for p, files := range byPath {
		all[p] = check.Must(doc.NewFromFiles(fset, files, p))
	}
	if all[importPath+"/dgbaka"] == nil {
		t.Fatal("the schemes' packages were not found")
	}
	return all
}

// prose returns the text of all paragraphs, those in lists too.
func prose(blocks []comment.Block) (all []comment.Text) {
	for _, b := range blocks {
		switch b := b.(type) {
		case *comment.Paragraph:
			all = append(all, b.Text...)
		case *comment.List:
			for _, item := range b.Items {
				all = append(all, prose(item.Content)...)
			}
		}
	}
	return all
}

// The package comments map the papers to the code, so all that they name must exist.
func TestPackageCommentsNameWhatExists(t *testing.T) {
	packages := readPackages(t)
	for p, pkg := range packages {
		checkLink := func(to, symbol string) {
			recv, name, isMember := strings.Cut(symbol, ".")
			if !isMember {
				recv, name = "", symbol
			}
			if packages[to] == nil || name != "" && !packages[to].Parser().LookupSym(recv, name) {
				t.Errorf("%s links to %s %s, which does not exist", pkg.Name, to, symbol)
			}
		}
		for _, text := range prose(pkg.Parser().Parse(pkg.Doc).Content) {
			switch text := text.(type) {
			case *comment.DocLink:
				checkLink(cmp.Or(text.ImportPath, p), strings.TrimPrefix(text.Recv+"."+text.Name, "."))
			case *comment.Link:
				to, symbol, _ := strings.Cut(strings.TrimPrefix(text.URL, "https://pkg.go.dev/"), "#")
				checkLink(to, symbol)
				if want := comment.Plain(strings.TrimSuffix(path.Base(to)+"."+symbol, ".")); text.Text[0] != want {
					t.Errorf("%s: the link %v leads to %s", pkg.Name, text.Text, want)
				}
			case comment.Plain:
				checkPlain(t, pkg.Name, strings.Join(strings.Fields(string(text)), " "))
			}
		}
	}
}

func checkPlain(t *testing.T, pkg, text string) {
	for _, link := range unlinked.FindAllString(text, -1) {
		t.Errorf("%s: %s links to nothing", pkg, link)
	}
	for _, m := range functionInFile.FindAllStringSubmatch(text, -1) {
		source, _ := os.ReadFile(m[2])
		if !regexp.MustCompile(`\nfunc (\(.*?\) )?` + m[1] + `\(`).Match(source) {
			t.Errorf("%s: there is no function %s in %s", pkg, m[1], m[2])
		}
	}
	for _, name := range fileName.FindAllString(text, -1) {
		_, below := os.Stat(name)
		_, fromRoot := os.Stat("../" + name)
		if below != nil && fromRoot != nil {
			t.Errorf("%s: there is no file %s", pkg, name)
		}
	}
}
