package main

import (
	"database/sql"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	dt "github.com/covey-epc/covey/diameter/diametertest"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/sqlite"
)

const editorVariable = "COVEY_TEST_EDITS"

func TestSuspendedCommandHasNoWriteLock(t *testing.T) {
	ok := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	if path := os.Getenv(editorVariable); path != "" {
		suspendBetweenWrites()
		db, err := sqlite.Open(path, sqlite.Options{})
		for err == nil {
			err = db.Rekey(t.Context(), "g")
		}
		ok(err)
	}
	path := filepath.Join(t.TempDir(), "covey.db")
	db, err := sqlite.Open(path, sqlite.Options{})
	ok(err)
	defer db.Close()
	ok(db.CreateGroup(t.Context(), store.NewGroup("g", testPLMN)))
	raw, err := sql.Open("sqlite", path)
	ok(err)
	defer raw.Close()

	editor := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	editor.Env = append(os.Environ(), editorVariable+"="+path)
	ok(editor.Start())
	t.Cleanup(func() { _ = editor.Wait() })
	var edits uint32
	for range 10 {
		dt.Until(t, "the editor edits", func() bool {
			g, err := db.Group(t.Context(), "g")
			return err == nil && g.Rekeys > edits
		})
		ok(editor.Process.Signal(syscall.SIGTSTP))
		var status syscall.WaitStatus
		_, err := syscall.Wait4(editor.Process.Pid, &status, syscall.WUNTRACED, nil)
		ok(err)
		ok(raw.QueryRow("UPDATE groups SET rekeys = rekeys RETURNING rekeys").Scan(&edits))
		ok(editor.Process.Signal(syscall.SIGCONT))
	}
}
