package nf

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const open5gsHSS = "hss: {freeDiameter: {identity: hss.a, realm: a, listen_on: 127.0.1.8, connect: [{identity: mme.a, address: 127.0.1.2}]}}\n"

func TestWhichDatabaseIsChosen(t *testing.T) {
	const url = "mongodb://me:secret@env/open5gs"
	for _, c := range []struct{ file, variable, flag, want string }{
		{"", "", "", DefaultDB},
		{"", url, "", url},
		{"db: covey.db", url, "", url},
		{"db: " + url, url, "", url},
		{open5gsHSS, url, "", url},
		{open5gsHSS + "db_uri: mongodb://file", "", "", "mongodb://file"},
		{open5gsHSS + "db_uri: mongodb://file", url, "", url},
		{open5gsHSS + "db_uri: mongodb://file", url, "flag.db", "flag.db"},
		{"db: /own.db", url, "/own.db", "/own.db"},
		{"db: own.db", "./own.db", "", "./own.db"},
		{"db: /own.db", url, "", "c.yaml:1: db: this is /own.db, but DB_URI is mongodb://env/open5gs: remove one, or choose with --db"},
		{"", "postgres://me:secret@env", "", "DB_URI is not a mongodb:// URL: unset it, or name the database with --db"},
	} {
		t.Setenv(dbVariable, c.variable)
		_, _ = loadText(t, c.file)
		cfg, err := Load("c.yaml", c.flag)
		if err != nil {
			cfg.DB = err.Error()
		}
		if cfg.DB != c.want {
			t.Errorf("%+v: got %s", c, cfg.DB)
		}
	}
	t.Setenv(dbVariable, url)
	if cfg, err := Load("", ""); err != nil || cfg.DB != url {
		t.Errorf("with no file: %s, %v", cfg.DB, err)
	}
}

// opening returns what is logged when an HSS opens its database.
func opening(cfg Config) (string, error) {
	var log bytes.Buffer
	db, err := cfg.openDatabase(slog.New(slog.NewTextHandler(&log, nil)))
	if err != nil {
		return "", err
	}
	return log.String(), db.Close()
}

func TestOpen5GSFileWithoutDatabaseMakesNone(t *testing.T) {
	cfg, _ := loadText(t, open5gsHSS)
	if _, err := opening(cfg); err == nil || !strings.HasPrefix(err.Error(), "c.yaml: it has no db_uri") || cfg.StoreExists() {
		t.Errorf("got %v, and a file: %v", err, cfg.StoreExists())
	}
	named, _ := Load("c.yaml", DefaultDB)
	dir, _ := os.Getwd()
	for i, want := range []string{"new=true", "new=false"} {
		want = "db=" + filepath.Join(dir, DefaultDB) + " " + want
		if log, err := opening([]Config{named, cfg}[i]); err != nil || !strings.Contains(log, want) {
			t.Errorf("logged %q, %v, want %s", log, err, want)
		}
	}
}

func TestURLIsShownWithoutSecrets(t *testing.T) {
	for url, want := range map[string]string{
		"mongodb://host/open5gs":                         "mongodb://host/open5gs",
		"mongodb+srv://me:secret@a:1,b:2/x?replicaSet=r": "mongodb+srv://a:1,b:2/x",
		"mongodb://me:se@cr/et@host":                     "mongodb://host",
		"mongodb://host/?tlsPassword=secret":             "mongodb://host/",
		"mongodb://host/?tlsPassword=sec@ret":            "mongodb://…",
		"mongodb://me:sec?ret@host":                      "mongodb://…",
	} {
		if got := showDB(url); got != want {
			t.Errorf("%s is shown as %s", url, got)
		}
	}
}

func TestPackagedFilesAreAbsolute(t *testing.T) {
	c, err := Load("../packaging/covey.yaml", "")
	if keys := changed(c, DefaultConfig()); err != nil || !slices.Equal(keys, []string{"db", "state_dir"}) {
		t.Fatalf("it changes %q: %v", keys, err)
	}
	sqlite := c.DB
	c.DB = "mongodb://host/open5gs"
	c = c.wired(c.Up())
	expectPrinted(t, sqlite, "/var/lib/covey/covey.db", c.MME.State, sqlite+".mme", c.Gateway.StateFile, sqlite+".gateway", c.AAA.StateFile, sqlite+".aaa")
}
