// Package capturetest gives tests the messages of the sample captures.
package capturetest

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/covey-epc/covey/internal/capture"
	"github.com/covey-epc/covey/internal/testenv"
)

// Load returns the messages of one protocol in the files of ../shared/captures
// that match pattern, which is a name or a glob such as "*.pcap". It skips the
// test without that directory, and fails it if there is no such message.
func Load(t testing.TB, pattern string, protocol capture.Protocol) []capture.Message {
	t.Helper()
	var all []capture.Message
	for _, path := range Files(t, pattern) {
		messages, err := capture.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, slices.DeleteFunc(messages, func(m capture.Message) bool { return m.Protocol != protocol })...)
	}
	if len(all) == 0 {
		t.Fatalf("no %v in the captures %s", protocol, pattern)
	}
	return all
}

// Files returns the paths in ../shared/captures that match pattern.
func Files(t testing.TB, pattern string) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(testenv.Shared(t, "captures"), pattern))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no capture matches %s (%v)", pattern, err)
	}
	return paths
}
