package main

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/sqlite"
	"github.com/covey-epc/covey/hss/store/storetest"
)

const (
	firstCard = "001010000000001"
	otherK    = "33333333333333333333333333333333"
)

func TestImportReplacesKeysOnlyWhenTold(t *testing.T) {
	t.Chdir(t.TempDir())
	putCards(t, "cards.csv", 1, 3)
	expectOK(t, "subscriber add "+firstCard+" --k "+otherK+" --opc "+testOPc)
	for _, flag := range []string{"", " --dry-run"} {
		expectFailure(t, "subscriber import cards.csv"+flag, "1 subscriber: "+firstCard, "--replace-keys")
	}
	expectOK(t, "subscriber export", otherK)
	expectOK(t, "subscriber import cards.csv --replace-keys", "2 added, 1 updated")
}

func TestSetGivesANewKItsOwnSQN(t *testing.T) {
	t.Chdir(t.TempDir())
	keys := func(k string) string { return firstCard + " --json --k " + k + " --opc " + testOPc }
	expectOK(t, "subscriber add "+keys(testK)+" --sqn 6400")
	expectFailure(t, "subscriber set "+keys(testK)+" --sqn 32", "never fall")
	expectOK(t, "subscriber set "+keys(otherK)+" --sqn 32", `"sqn":32,`)
	expectOK(t, "subscriber set "+keys(strings.Repeat("4", 32))+" --sqn 32", `"sqn":32,`)
	expectOK(t, "subscriber set "+keys(strings.Repeat("5", 32)), `"sqn":0,`)
	expectOK(t, "subscriber set "+keys(testK), `"sqn":6400,`)
}

func TestExportToAFileIsPrivate(t *testing.T) {
	t.Chdir(t.TempDir())
	putCards(t, "cards.csv", 1, 1)
	expectOK(t, "subscriber import cards.csv")
	out, err := os.Create("out.csv")
	if err := errors.Join(err, out.Chmod(0o644)); err != nil {
		t.Fatal(err)
	}
	defer out.Close()
	code := run(t.Context(), []string{"subscriber", "export"}, nil, out, io.Discard)
	if info, err := out.Stat(); code != 0 || err != nil || info.Mode().Perm() != 0o600 || info.Size() == 0 {
		t.Errorf("the export exits with %d, and leaves %+v, %v", code, info, err)
	}
}

// expectInterrupted imports a file, and ends the command's context when ready returns.
func expectInterrupted(t *testing.T, file string, stdin io.Reader, ready func()) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	go func() {
		ready()
		cancel()
	}()
	var errs strings.Builder
	if code := run(ctx, []string{"subscriber", "import", file}, stdin, io.Discard, &errs); code != 1 {
		t.Errorf("the import exits with %d", code)
	}
	expectTexts(t, "the error", errs.String(), "nothing was imported")
}

func TestInterruptEndsAnImportThatWaitsForInput(t *testing.T) {
	t.Chdir(t.TempDir())
	putCards(t, "cards.csv", 1, 100)
	cards, err := os.ReadFile("cards.csv")
	if err := errors.Join(err, syscall.Mkfifo("pipe", 0o600)); err != nil {
		t.Fatal(err)
	}
	stdin, writer := io.Pipe()
	defer writer.Close()
	expectInterrupted(t, "-", stdin, func() { _, _ = writer.Write(cards) })

	expectInterrupted(t, "pipe", nil, func() {})
	late, err := os.OpenFile("pipe", os.O_WRONLY, 0) // which frees the goroutine that opens it
	if err := errors.Join(err, late.Close()); err != nil {
		t.Fatal(err)
	}
	if _, err := os.Stat("covey.db"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a database is left: %v", err)
	}
}

// atEOF calls a function when it is read.
type atEOF func()

func (f atEOF) Read([]byte) (int, error) {
	f()
	return 0, io.EOF
}

func TestInterruptEndsAnImportThatWaitsForAnEditor(t *testing.T) {
	t.Chdir(t.TempDir())
	db, err := sqlite.Open("covey.db", sqlite.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	if err := db.Add(t.Context(), storetest.Subscriber(0)); err != nil {
		t.Fatal(err)
	}
	read, finish := context.WithCancel(t.Context())
	defer finish()
	stdin := io.MultiReader(strings.NewReader("imsi,k,opc\n"+firstCard+","+testK+","+testOPc+"\n"), atEOF(finish))
	err = db.Update(t.Context(), storetest.IMSIs(0), func(*store.Subscriber) error {
		expectInterrupted(t, "-", stdin, func() { <-read.Done() })
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	expectFailure(t, "subscriber show "+firstCard, "not found")
}
