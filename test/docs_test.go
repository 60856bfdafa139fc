package test

import (
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/covey-epc/covey/internal/testenv"
)

func TestDocsLinksResolve(t *testing.T) {
	for _, fault := range brokenLinks(t, os.DirFS(testenv.Root())) {
		t.Error(fault)
	}
}

func TestDocsCheckFindsBrokenLinks(t *testing.T) {
	const guide = "docs/" + "guide.md" // in two pieces, as this file is checked too
	tree := fstest.MapFS{
		"README.md": {Data: []byte("[a](" + guide + "#the-hsss-sqn) [b](" + guide + "#limits-1) [c](https://example.org/x) `[d](code)`\n" +
			"[e](" + guide + "#comment) [f](gone.md) [g](#nowhere)\n")},
		guide:       {Data: []byte("# The HSS's `sqn`\n## Limits\n## Limits\n```sh\n# comment\n```\n[up](../README.md)\n")},
		"a/a.go":    {Data: []byte("// See " + guide + ".\n// See docs/" + "old.md.\n")},
		".git/HEAD": {Data: []byte("docs/" + "ignored.md")},
	}
	want := []string{
		"README.md:2: " + guide + " has no heading #comment",
		"README.md:2: gone.md does not exist",
		"README.md:2: README.md has no heading #nowhere",
		"a/a.go:2: docs/" + "old.md does not exist",
	}
	got := brokenLinks(t, tree)
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

var (
	markdownLink = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	pageMention  = regexp.MustCompile(`\bdocs/[\w/-]+\.md(#[\w-]+)?`)
	codeBlock    = regexp.MustCompile("(?ms)^```.*?^```$")
	codeSpan     = regexp.MustCompile("`[^`\n]*`")
	heading      = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor  = regexp.MustCompile(`[^\pL\pN _-]`)
)

// brokenLinks checks the links of the Markdown files, and the pages that other files name.
func brokenLinks(t *testing.T, tree fs.FS) (faults []string) {
	t.Helper()
	for _, file := range filesThatCiteDocs(t, tree) {
		data, err := fs.ReadFile(tree, file)
		if err != nil {
			t.Fatal(err)
		}
		text, targets := string(data), mentionedPages
		if path.Ext(file) == ".md" {
			text, targets = withoutCodeBlocks(text), linkTargets
		}
		for i, line := range strings.Split(text, "\n") {
			for _, target := range targets(file, line) {
				if err := resolveLink(tree, target); err != nil {
					faults = append(faults, fmt.Sprintf("%s:%d: %v", file, i+1, err))
				}
			}
		}
	}
	return faults
}

func filesThatCiteDocs(t *testing.T, tree fs.FS) (files []string) {
	t.Helper()
	kinds := []string{".md", ".go", ".yaml", ".lua", ".pv", ".sql", ".txt"}
	err := fs.WalkDir(tree, ".", func(file string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && file != "." && strings.HasPrefix(entry.Name(), "."):
			return fs.SkipDir
		case entry.IsDir():
		case slices.Contains(kinds, path.Ext(file)), strings.HasPrefix(file, "packaging/"):
			files = append(files, file)
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func mentionedPages(_, line string) []string { return pageMention.FindAllString(line, -1) }

// linkTargets returns the relative links in a line of a page, as paths from the root.
func linkTargets(page, line string) (targets []string) {
	for _, m := range markdownLink.FindAllStringSubmatch(codeSpan.ReplaceAllString(line, ""), -1) {
		link, err := url.Parse(m[1])
		switch {
		case err == nil && link.IsAbs():
		case strings.HasPrefix(m[1], "#"):
			targets = append(targets, page+m[1])
		default:
			targets = append(targets, path.Join(path.Dir(page), m[1]))
		}
	}
	return targets
}

func resolveLink(tree fs.FS, target string) error {
	file, anchor, hasAnchor := strings.Cut(target, "#")
	if _, err := fs.Stat(tree, file); err != nil {
		return fmt.Errorf("%s does not exist", file)
	}
	if !hasAnchor {
		return nil
	}
	text, err := fs.ReadFile(tree, file)
	if err != nil {
		return err
	}
	if !slices.Contains(anchors(string(text)), anchor) {
		return fmt.Errorf("%s has no heading #%s", file, anchor)
	}
	return nil
}

// anchors names a page's headings as GitHub does, which numbers those that repeat.
func anchors(text string) (names []string) {
	seen := map[string]int{}
	for _, m := range heading.FindAllStringSubmatch(withoutCodeBlocks(text), -1) {
		name := strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(m[1]), ""), " ", "-")
		earlier := seen[name]
		seen[name]++
		if earlier > 0 {
			name = fmt.Sprintf("%s-%d", name, earlier)
		}
		names = append(names, name)
	}
	return names
}

// withoutCodeBlocks leaves blank lines in their place, so that line numbers hold.
func withoutCodeBlocks(text string) string {
	return codeBlock.ReplaceAllStringFunc(text, func(block string) string {
		return strings.Repeat("\n", strings.Count(block, "\n"))
	})
}

var fileAndFunctions = regexp.MustCompile("\\]\\(\\.\\./([\\w/]+\\.go)\\): ((?:`\\w+`(?:, )?)+)")

func TestWalkthroughNamesRealFunctions(t *testing.T) {
	tree := os.DirFS(testenv.Root())
	page, err := fs.ReadFile(tree, "docs/walkthrough.md")
	cited := fileAndFunctions.FindAllStringSubmatch(string(page), -1)
	if len(cited) == 0 {
		t.Fatalf("the walkthrough cites no function: %v", err)
	}
	for _, m := range cited {
		source, _ := fs.ReadFile(tree, m[1])
		for name := range strings.SplitSeq(strings.ReplaceAll(m[2], "`", ""), ", ") {
			if !regexp.MustCompile(`(?m)^func (\(.*?\) )?` + name + `\(`).Match(source) {
				t.Errorf("%s has no function %s", m[1], name)
			}
		}
	}
}
