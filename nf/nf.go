// Package nf builds running network functions from a configuration, and gives
// them logs, metrics, an API and a status page.
package nf

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync"

	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/internal/conf"
	"github.com/covey-epc/covey/trace"
)

// Node is the functions of one process.
type Node struct {
	cfg     Config
	level   slog.LevelVar
	log     *slog.Logger
	db      store.Store // nil without an HSS
	running []running
	close   func() error
}

// Start runs the named functions, and logs to w. When it returns they have
// bound their sockets, and it has logged "ready".
func Start(cfg Config, w io.Writer, names ...string) (*Node, error) {
	n := &Node{cfg: cfg}
	n.level.Set(cfg.Log.Level)
	n.log = cfg.Log.logger(w, &n.level)
	n.close = sync.OnceValue(n.shutDown)
	for _, warning := range cfg.Warnings {
		n.log.Warn(warning)
	}
	if err := n.start(names); err != nil {
		return nil, errors.Join(err, n.close())
	}
	n.log.Info("ready", "functions", strings.Join(names, ","))
	return n, nil
}

func (n *Node) start(names []string) error {
	for _, f := range functions {
		if !slices.Contains(names, f.Name) {
			continue
		}
		if err := conf.Under(f.Name, f.section(&n.cfg).Validate()); err != nil {
			return n.cfg.places.Locate(err)
		}
		log := n.log.With("function", f.Name)
		r, err := f.start(n, trace.Hooks{Log: log, OnOutcome: func(o trace.Outcome) {
			if o.Result != trace.Success {
				log.Warn(o.Procedure+" failed", "imsi", o.IMSI, "result", o.Result, "cause", o.Detail)
			}
		}})
		if err != nil {
			return fmt.Errorf("%s: %w", f.Name, err)
		}
		n.running = append(n.running, r)
	}
	if len(n.running) != len(names) {
		return fmt.Errorf("%q are not all names of functions", names)
	}
	return nil
}

// Reload takes what it can from a new configuration.
func (n *Node) Reload(load func() (Config, error)) {
	cfg, err := load()
	if err != nil {
		n.log.Error("the configuration stays as it was", "error", err)
		return
	}
	n.level.Set(cfg.Log.Level)
}

// Close drains and stops the functions.
func (n *Node) Close() error { return n.close() }

func (n *Node) shutDown() error {
	var errs []error
	for _, r := range slices.Backward(n.running) {
		errs = append(errs, r.server.Close())
	}
	if n.db != nil {
		errs = append(errs, n.db.Close())
	}
	return errors.Join(errs...)
}
