package gateway

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"time"
)

const (
	// repairInterval is between tries at a TUN device that is out of order.
	repairInterval = time.Second
	// scanInterval is between searches for the sockets of covey's processes.
	scanInterval = 2 * time.Second

	pingsOnly = "so devices can ping the gateway but reach no network"
)

func (g *Server) openTUN() (err error) {
	if g.cfg.TUN == "" {
		g.tunNote.set("there is no TUN device, " + pingsOnly)
		return nil
	}
	g.link = &link{name: g.cfg.TUN, mtu: g.cfg.MTU, pools: g.pools}
	g.tun, err = g.link.create()
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, errors.ErrUnsupported) {
		g.log.Warn("cannot make a TUN device, "+pingsOnly, "tun", g.cfg.TUN, "error", err)
		g.tunNote.set(fmt.Sprintf("there is no TUN device, %s (%s: %v)", pingsOnly, g.cfg.TUN, err))
		return nil
	}
	if err == nil {
		g.changes, err = watchNetwork()
	}
	if err == nil {
		g.reportTUN(g.link.repair())
		g.host, err = readHostAddresses()
	}
	if err != nil {
		return fmt.Errorf("TUN device %s: %w", g.cfg.TUN, err)
	}
	g.discovered, _ = coveySockets() // or else keepScanning logs why not
	return nil
}

func (g *Server) serveTUN(tun *os.File) {
	g.loops.Go(func() { g.readTUN(tun) })
	g.loops.Go(g.keepTUN)
	g.loops.Go(g.keepScanning)
}

func (g *Server) readTUN(tun *os.File) {
	buf := make([]byte, 1<<16)
	for {
		n, err := tun.Read(buf)
		if err != nil {
			g.unreadable.Store(tun)
			return
		}
		g.mu.Lock()
		g.downlink(buf[:n])
		g.mu.Unlock()
	}
}

// keepTUN follows the host's network until the gateway closes. It alone changes g.tun.
func (g *Server) keepTUN() {
	for sound := false; ; {
		changed, open := awaitChange(g.changes, repairInterval)
		if !open {
			return
		}
		if changed || !sound || g.unreadable.Load() == g.tun {
			sound = g.reportTUN(g.checkTUN())
		}
	}
}

func (g *Server) checkTUN() (note string, err error) {
	host, err := readHostAddresses()
	if err != nil {
		return "", err
	}
	g.mu.Lock()
	g.host = host
	g.mu.Unlock()
	if g.unreadable.Load() == g.tun || g.link.gone() {
		if err := g.replaceTUN(); err != nil {
			return "", err
		}
	}
	return g.link.repair()
}

func (g *Server) replaceTUN() error {
	_ = g.tun.Close() // again, if the last try failed
	tun, err := g.link.create()
	if err != nil {
		return fmt.Errorf("it was lost, and cannot be made again: %w", err)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closing {
		return errors.Join(net.ErrClosed, tun.Close())
	}
	g.tun = tun
	g.loops.Go(func() { g.readTUN(tun) })
	g.log.Warn("the TUN device was lost, and has been made again", "tun", g.cfg.TUN)
	return nil
}

// reportTUN takes the outcome of a repair, and reports whether data passes.
func (g *Server) reportTUN(note string, err error) (sound bool) {
	if errors.Is(err, net.ErrClosed) {
		return false
	}
	problem := ""
	if err != nil {
		problem = fmt.Sprintf("no data passes the TUN device %s: %v", g.cfg.TUN, err)
	}
	newProblem, newNote := g.tunProblem.set(problem), g.tunNote.set(note)
	switch {
	case newProblem && err != nil:
		g.log.Error("no data passes the TUN device", "tun", g.cfg.TUN, "error", err)
	case newProblem:
		g.log.Info("data passes the TUN device again", "tun", g.cfg.TUN)
	}
	if newNote && note != "" {
		g.log.Warn(note)
	}
	return err == nil
}

func (g *Server) keepScanning() {
	ticker := time.NewTicker(scanInterval)
	defer ticker.Stop()
	for warned := false; ; {
		select {
		case <-g.done:
			return
		case <-ticker.C:
		}
		found, err := coveySockets()
		if err == nil {
			g.mu.Lock()
			g.discovered = found
			g.mu.Unlock()
		} else if !warned {
			warned = true
			g.log.Warn("cannot list the sockets of covey's processes, so only the configured and the standard ports are closed to devices", "error", err)
		}
	}
}
