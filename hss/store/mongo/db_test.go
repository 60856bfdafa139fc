package mongo

import (
	"context"
	"strings"
	"testing"
)

func TestOpenHidesThePassword(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, url := range []string{
		"mongodb://user:hunter2@127.0.0.1:1/open5gs",
		"mongodb://user:hunter2%zz@127.0.0.1:1",
		"mongodb://user:hunter2/@127.0.0.1:1",
		"postgres://user:hunter2@127.0.0.1:1",
	} {
		if _, err := Open(ctx, url); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s gives error %v", url, err)
		}
	}
}
