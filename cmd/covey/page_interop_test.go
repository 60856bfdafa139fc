//go:build interop

package main

import (
	"bytes"
	"fmt"
	"image/color"
	"image/png"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/covey-epc/covey/internal/testenv"
)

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

	b := startBrowser(t)
	b.call("Page.navigate", object{"url": "http://" + s.host + ":9090/#device=001010000000301&group=" + url.QueryEscape(markup)})
	dom := b.await(">ready<", ">&lt;script&gt;<", ">=1+1<", `>a"b,c<`, "Members of &lt;img", ">001010000000350<", ">hss.localdomain<",
		"Subscribers</span><b>200<", "there is no TUN device", "Registered devices</span><b>50<", "001010000000301 is online", ">Attach Accept<", "% fewer")
	if strings.Contains(dom, "<img") || strings.Count(dom, "<script") != 1 {
		t.Errorf("a name became markup:\n%s", dom)
	}
	putCards(t, "strangers.csv", 901, 3)
	expectFailure(t, s.attach("strangers.csv"))
	b.await("(#15): 3<") // in the chart's legend, with no reload

	for _, scheme := range []string{"dark", "light"} {
		b.call("Emulation.setEmulatedMedia", object{"features": []object{{"name": "prefers-color-scheme", "value": scheme}}})
		shot := b.call("Page.captureScreenshot", object{}).Data
		putFile(t, filepath.Join(shots, scheme+".png"), string(shot))
		picture, err := png.Decode(bytes.NewReader(shot))
		if err != nil {
			t.Fatal(err)
		}
		if grey := color.GrayModel.Convert(picture.At(2, 2)).(color.Gray).Y; (grey < 128) != (scheme == "dark") {
			t.Errorf("the %s page has a background of %d", scheme, grey)
		}
	}
	if len(b.problems) > 0 {
		t.Errorf("the console has %q", b.problems)
	}

	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!doctype html><body><script>
			fetch("http://%s:9090/api/v1/groups").then(() => "read", () => "refused").then(end => document.body.textContent = "was " + end)
		</script>`, s.host)
	}))
	defer other.Close()
	b.call("Page.navigate", object{"url": other.URL})
	b.await("was refused")
}
