package main

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestDatabaseThatRootMakesBelongsToItsDirectory(t *testing.T) {
	const service = 4321
	t.Chdir(t.TempDir())
	putCards(t, "cards.csv", 1, 3)
	expectOK(t, "subscriber import cards.csv")
	expectOK(t, "db backup copy.db")
	for _, line := range []string{"subscriber import cards.csv", "group create a", "db restore copy.db"} {
		dir := t.TempDir()
		if err := os.Chown(dir, service, service); err != nil {
			t.Skipf("this needs root: %v", err)
		}
		expectOK(t, line+" --db "+filepath.Join(dir, "covey.db"))
		files, _ := os.ReadDir(dir)
		if len(files) == 0 {
			t.Errorf("%s made no file", line)
		}
		for _, f := range files {
			if info, _ := f.Info(); info.Sys().(*syscall.Stat_t).Uid != service {
				t.Errorf("%s leaves %s to root", line, f.Name())
			}
		}
	}
}
