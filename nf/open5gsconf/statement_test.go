package open5gsconf

import (
	"strings"
	"testing"
)

// Package nf fuzzes whole configurations, but must pass over those that name a host or a file.
func FuzzStatements(f *testing.F) {
	f.Add("# the HSS\nIdentity = \"hss.localdomain\";\nListenOn = \"127.0.0.8\";\nNoRelay;\n")
	f.Add(`LoadExtension = "/a.fdx" : "0x8888"; ConnectPeer = "mme" { ConnectTo = "127.0.0.2"; No_TLS; };`)
	f.Add(`ConnectPeer = "mme" { Port = 1`)
	f.Fuzz(func(t *testing.T, text string) {
		all, err := parseStatements("fd.conf", []byte(text))
		if err != nil && !strings.HasPrefix(err.Error(), "fd.conf") {
			t.Errorf("the error names no file: %v", err)
		}
		for _, s := range all {
			if lines := strings.Split(text, "\n"); !strings.Contains(lines[s.Line-1], s.Key) {
				t.Errorf("%s is not on line %d", s.Key, s.Line)
			}
		}
	})
}
