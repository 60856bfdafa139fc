package main

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/covey-epc/covey/nf"
	"github.com/covey-epc/covey/nf/aaa"
)

const aaaExample = "../../configs/aaa.yaml"

func TestAAAHasNoDefaultSecret(t *testing.T) {
	for _, line := range []string{"aaa", "aaa -c " + aaaExample} {
		if code, _, stderr := simulate(t, line); code != 1 || !strings.Contains(stderr, "aaa.clients") || !strings.Contains(stderr, "--secret") {
			t.Errorf("%s: exit %d: %s", line, code, stderr)
		}
	}
}

func TestSecretAddsTheAAAServerToACore(t *testing.T) {
	want := nf.DefaultConfig().AAA
	want.Clients = []aaa.Client{aaa.LoopbackClient("made up")}
	for _, src := range []source{{}, {secret: "made up"}, {file: aaaExample, secret: "made up"}} {
		cfg, err := src.load()
		if given := src.secret != ""; err != nil || slices.Contains(cfg.Up(), "aaa") != given || given && !reflect.DeepEqual(cfg.AAA, want) {
			t.Errorf("%+v: %v starts %v with %+v", src, err, cfg.Up(), cfg.AAA)
		}
	}
}
