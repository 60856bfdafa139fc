//go:build interop

package main

import (
	"bufio"
	"encoding/json"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/internal/testenv"
)

type object = map[string]any

// browser is one tab of a headless Chromium, driven over its DevTools pipe.
type browser struct {
	*testing.T
	to       *os.File
	from     *bufio.Reader
	id       int
	session  string
	problems []string // what the tab has logged or thrown
}

// devtoolsResult has the parts of the results that the tests use.
type devtoolsResult struct {
	TargetID, SessionID string
	Data                []byte
	Result              struct{ Value string }
}

func startBrowser(t *testing.T) *browser {
	cmd := exec.Command(testenv.Packaged(t, "chromium"), "--headless", "--remote-debugging-pipe", "--window-size=1280,1300",
		"--user-data-dir="+t.TempDir(), "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run", "--no-proxy-server", "--no-pings",
		"--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-domain-reliability",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*")
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox")
	}
	pipe := func() (r, w *os.File) {
		r, w, err := os.Pipe()
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { r.Close(); w.Close() })
		return r, w
	}
	commands, to := pipe()
	from, answers := pipe()
	cmd.ExtraFiles = []*os.File{commands, answers}
	testenv.StartCommand(t, cmd)
	_ = from.SetReadDeadline(time.Now().Add(4 * time.Minute)) // a pipe has deadlines

	b := &browser{T: t, to: to, from: bufio.NewReader(from)}
	tab := b.call("Target.createTarget", object{"url": "about:blank"}).TargetID
	b.session = b.call("Target.attachToTarget", object{"targetId": tab, "flatten": true}).SessionID
	b.call("Log.enable", object{})
	b.call("Runtime.enable", object{})
	return b
}

func (b *browser) call(method string, params object) devtoolsResult {
	b.Helper()
	b.id++
	request := object{"id": b.id, "method": method, "params": params}
	if b.session != "" {
		request["sessionId"] = b.session
	}
	text, _ := json.Marshal(request)
	_, err := b.to.Write(append(text, 0))
	for err == nil {
		var m struct {
			ID     int
			Method string
			Result devtoolsResult
			Error  struct{ Message string }
		}
		text, err = b.from.ReadBytes(0)
		if err == nil {
			err = json.Unmarshal(text[:len(text)-1], &m)
		}
		switch {
		case m.Method == "Log.entryAdded", m.Method == "Runtime.exceptionThrown":
			b.problems = append(b.problems, string(text))
		case m.ID == b.id && (m.Error.Message == "" || method == "Runtime.evaluate"): // which fails while a page loads
			return m.Result
		case m.ID == b.id:
			b.Fatalf("%s: %s", method, m.Error.Message)
		}
	}
	b.Fatalf("%s: %v", method, err)
	return devtoolsResult{}
}

// await returns the document as HTML, once it has all the texts.
func (b *browser) await(texts ...string) (dom string) {
	b.Helper()
	deadline := time.Now().Add(time.Minute)
	for _, text := range texts {
		for !strings.Contains(dom, text) {
			if time.Now().After(deadline) {
				b.Fatalf("the page lacks %q: %q\n%s", text, b.problems, dom)
			}
			time.Sleep(100 * time.Millisecond)
			dom = b.call("Runtime.evaluate", object{"expression": "document.documentElement.outerHTML"}).Result.Value
		}
	}
	return dom
}
