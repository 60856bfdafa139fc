//go:build interop

package main

import (
	"bytes"
	"context"
	"fmt"
	"image/color"
	"image/png"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/internal/testenv"
)

// browse opens a page in headless Chromium, and returns its DOM and its console.
func browse(t *testing.T, page string, flags ...string) (dom, console string) {
	t.Helper()
	flags = append(flags, "--headless", "--dump-dom", "--virtual-time-budget=2500", "--window-size=1280,1200", "--user-data-dir="+t.TempDir(),
		"--enable-logging=stderr", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run", "--no-proxy-server", "--no-pings",
		"--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-domain-reliability",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*")
	if os.Geteuid() == 0 {
		flags = append(flags, "--no-sandbox")
	}
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	var stderr strings.Builder
	cmd := exec.CommandContext(ctx, testenv.Packaged(t, "chromium"), append(flags, page)...)
	cmd.Stderr, cmd.WaitDelay = &stderr, 10*time.Second
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("chromium: %v\n%s", err, &stderr)
	}
	for line := range strings.Lines(stderr.String()) {
		if strings.Contains(line, ":CONSOLE") {
			console += line
		}
	}
	return string(out), console
}

// With -artifacts, the screenshots are kept.
func TestInteropStatusPage(t *testing.T) {
	testenv.Packaged(t, "chromium")
	shots := t.ArtifactDir()
	s := newSite(t)
	s.start("up").WaitFor("Diameter peer is up.* function=mme")
	const markup = "<img src=x onerror=alert(1)>"
	for i, name := range []string{"<script>", "=1+1", `a"b,c`, markup} {
		putCards(t, "cards.csv", 100*i+1, 50)
		expectRun(t, 0, []string{"subscriber", "import", "cards.csv", "--group", name})
	}
	expectOK(t, s.attach("cards.csv"))
	putCards(t, "strangers.csv", 901, 3)
	expectFailure(t, s.attach("strangers.csv"))
	time.Sleep(1100 * time.Millisecond) // for the next sample

	page := "http://" + s.host + ":9090/#device=001010000000301&group=" + url.QueryEscape(markup)
	for scheme, name := range []string{"dark", "light"} {
		shot := filepath.Join(shots, name+".png")
		dom, console := browse(t, page, "--screenshot="+shot, fmt.Sprint("--blink-settings=preferredColorScheme=", scheme))
		if console != "" || strings.Contains(dom, "<img") || strings.Count(dom, "<script") != 1 {
			t.Errorf("the console says %q of:\n%s", console, dom)
		}
		expectTexts(t, "the page", dom, ">ready<", ">&lt;script&gt;<", ">=1+1<", `>a"b,c<`, "Members of &lt;img", ">001010000000350<",
			"Subscribers</span><b>200<", "Registered devices</span><b>50<", ">hss.localdomain<", "001010000000301 is online", ">Attach Accept<",
			"succeeded: 50<", "(#8): 3<", "% fewer")
		file, _ := os.ReadFile(shot)
		picture, err := png.Decode(bytes.NewReader(file))
		if err != nil {
			t.Fatal(err)
		}
		if grey := color.GrayModel.Convert(picture.At(2, 2)).(color.Gray).Y; (grey < 128) != (name == "dark") {
			t.Errorf("the %s page has a background of %d", name, grey)
		}
	}

	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!doctype html><body><script>
			fetch("http://%s:9090/api/v1/groups").then(() => "read", () => "refused").then(end => document.body.textContent = "was " + end)
		</script>`, s.host)
	}))
	defer other.Close()
	dom, _ := browse(t, other.URL)
	expectTexts(t, "another site's page", dom, "was refused")
}
