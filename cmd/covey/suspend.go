package main

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/covey-epc/covey/hss/store/sqlite"
)

// suspendBetweenWrites makes Ctrl-Z wait for the end of a transaction, so that
// a suspended command does not keep SQLite's write lock from the HSS.
func suspendBetweenWrites() {
	stops := make(chan os.Signal, 1)
	signal.Notify(stops, syscall.SIGTSTP)
	go func() {
		for range stops {
			sqlite.BetweenWrites(suspend)
		}
	}()
}

// suspend returns once the process has been stopped and resumed.
func suspend() {
	resumed := make(chan os.Signal, 1)
	signal.Notify(resumed, syscall.SIGCONT)
	defer signal.Stop(resumed)
	if err := syscall.Kill(os.Getpid(), syscall.SIGSTOP); err == nil {
		<-resumed
	}
}
