package main

import (
	"path/filepath"
	"testing"
)

func TestRestoreSaysWhatChanged(t *testing.T) {
	t.Chdir(t.TempDir())
	putCards(t, "a.csv", 1, 2)
	putCards(t, "b.csv", 3, 12)
	expectOK(t, "subscriber import a.csv")
	expectOK(t, "db backup copy.db")
	expectOK(t, "subscriber bar 001010000000001")
	expectOK(t, "subscriber delete 001010000000002")
	expectOK(t, "subscriber import b.csv")
	expectOK(t, "db restore copy.db", "covey.db.before-restore-", "1 subscriber still barred: 001010000000001",
		"now back but barred: 001010000000002", "12 subscribers removed: 001010000000003 ", "and 2 more")
	expectOK(t, "db restore copy.db --json", `"kept_barred":["001010000000001","001010000000002"]`, `"compared":true`)
	expectOK(t, "db restore copy.db --db new.db", "repeat the bars")

	putFile(t, "covey.db", "")
	path, _ := filepath.Abs("covey.db")
	expectFailure(t, "subscriber import a.csv", path, "covey db restore")
}
