package aaa_test

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/conf"
	"github.com/covey-epc/covey/internal/journal"
	"github.com/covey-epc/covey/nf/aaa"
	"github.com/covey-epc/covey/ran/wifi"
	"github.com/covey-epc/covey/trace"
)

func stateIn(path string) func(*aaa.Config) { return func(c *aaa.Config) { c.StateFile = path } }

func TestStateFileKeepsPseudonymsOverARestart(t *testing.T) {
	for name, method := range ordinary {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "state")
			r, s := start(t, stateIn(path)), wifi.NewStation(card(0, 0), stock(method))
			r.logIn(s, method)
			for range 2 {
				r = r.serveAgain(stateIn(path))
				r.forbid(storetest.IMSI(0))
				r.logIn(s, method)
			}
			info, err := os.Stat(path)
			check.NoError(t, err)
			if info.Mode().Perm() != 0o600 {
				t.Errorf("the file has mode %v", info.Mode())
			}
		})
	}
}

func TestEachStateFileHasItsOwnKey(t *testing.T) {
	r, s := start(t, stateIn(filepath.Join(t.TempDir(), "one"))), wifi.NewStation(card(0, 0), stock(eap.AKAPrime))
	r.logIn(s, eap.AKAPrime)
	r = r.serveAgain(stateIn(filepath.Join(t.TempDir(), "another")))
	r.costs(8, 2, func() { r.logIn(s, eap.AKAPrime) }) // it is asked for its IMSI
}

func TestForeignStateFileIsRefusedAndKept(t *testing.T) {
	const text = "the notes of an operator"
	cfg := config(startHome(t, 1, 1).server.Addrs()[0])
	cfg.StateFile = filepath.Join(t.TempDir(), "notes")
	check.NoError(t, os.WriteFile(cfg.StateFile, []byte(text), 0o600))
	_, err := aaa.Start(cfg, trace.Hooks{})
	if at, ok := errors.AsType[*conf.Error](err); !ok || at.Key != "state_file" || !errors.Is(err, journal.ErrForeign) {
		t.Errorf("got %v", err)
	}
	if kept, _ := os.ReadFile(cfg.StateFile); string(kept) != text {
		t.Errorf("the file now holds %q", kept)
	}
}
