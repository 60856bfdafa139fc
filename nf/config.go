package nf

import (
	"cmp"
	"errors"
	"io"
	"log/slog"
	"net/netip"
	"path/filepath"
	"slices"

	"github.com/covey-epc/covey/hss"
	"github.com/covey-epc/covey/internal/conf"
	"github.com/covey-epc/covey/internal/localuser"
	"github.com/covey-epc/covey/internal/yamlconf"
	"github.com/covey-epc/covey/mme"
	"github.com/covey-epc/covey/nf/aaa"
	"github.com/covey-epc/covey/nf/agent"
	"github.com/covey-epc/covey/nf/ausf"
	"github.com/covey-epc/covey/nf/gateway"
	"github.com/covey-epc/covey/nf/mtcgw"
	"github.com/covey-epc/covey/nf/open5gsconf"
	"github.com/covey-epc/covey/nf/s1gw"
)

// Config is a configuration file. Start from DefaultConfig or Load.
type Config struct {
	// DB is an SQLite file or a mongodb:// URL.
	DB string `yaml:"db"`
	// DBKeyFile holds the key under which the database's keys are encrypted.
	DBKeyFile string `yaml:"db_key_file"`
	// StateDir holds the state files whose name is "auto". Without it they are
	// beside the database, or with MongoDB in the working directory.
	StateDir string `yaml:"state_dir"`
	// LocalUsers are the users of this machine, by name or number, that may be a
	// function's peer or read the API, besides our own user and root.
	LocalUsers []string  `yaml:"local_users"`
	Log        LogConfig `yaml:"log"`
	API        APIConfig `yaml:"api"`

	// A section for each row of the table in functions.go.
	HSS     hss.Config     `yaml:"hss"`
	Gateway gateway.Config `yaml:"gateway"`
	MME     mme.Config     `yaml:"mme"`
	Agent   agent.Config   `yaml:"agent"`
	S1GW    s1gw.Config    `yaml:"s1gw"`
	MTCGW   mtcgw.Config   `yaml:"mtcgw"`
	AUSF    ausf.Config    `yaml:"ausf"`
	AAA     aaa.Config     `yaml:"aaa"`

	// Warnings tell of what Load passed over in another program's file.
	Warnings  []string `yaml:"-"`
	places    yamlconf.Places
	ownAPI    map[string]netip.AddrPort // of functions that run alone, from such a file
	dbUnnamed bool                      // such a file has no db_uri, so Open5GS would not start its HSS
}

// LogConfig says what is logged, and how.
type LogConfig struct {
	Level  slog.Level `yaml:"level"`
	Format string     `yaml:"format"` // text or json
}

// APIConfig is the HTTP server of the API, the metrics and the status page.
type APIConfig struct {
	Enabled bool `yaml:"enabled"`
	// Listen is by default port 9090 of 127.0.0.1, or of the loopback address
	// of a function that runs alone.
	Listen netip.AddrPort `yaml:"listen"`
	// TokenFile holds the token. Without it, that is taken from COVEY_API_TOKEN.
	TokenFile string `yaml:"token_file"`
}

const (
	// DefaultDB is the database when none is named.
	DefaultDB = "covey.db"
	// besideDB, as the name of a state file, puts it beside the database.
	besideDB = "auto"
)

// DefaultConfig returns every function's defaults, with state files beside the database.
func DefaultConfig() Config {
	c := Config{DB: DefaultDB, LocalUsers: localuser.Default(), Log: LogConfig{Format: "text"}, API: APIConfig{Enabled: true}}
	for _, f := range functions {
		f.reset(&c)
	}
	c.MME.State, c.Gateway.StateFile, c.AAA.StateFile = besideDB, besideDB, besideDB
	return c
}

// Load reads a file over the defaults, or returns those if path is empty. An
// error names the file, the line and the key. The file may be Open5GS's own.
// As in Open5GS, the variable DB_URI names the database. A db that is not empty
// wins over that and the file.
func Load(path, db string) (Config, error) {
	c, err := readFile(path)
	if err == nil && db == "" {
		db, err = c.dbOfEnvironment()
	}
	if db != "" {
		c.DB, c.dbUnnamed = db, false
	}
	return c, err
}

func readFile(path string) (Config, error) {
	c := DefaultConfig()
	if path == "" {
		return c, nil
	}
	text, err := yamlconf.ReadFile(path)
	if err != nil {
		return c, err
	}
	top, err := yamlconf.Parse(path, text)
	if err != nil {
		return c, err
	}
	if open5gsconf.Recognise(top) {
		err = c.readOpen5GS(top)
	} else {
		c.places, err = yamlconf.Decode(top, &c)
	}
	if err != nil {
		return c, err
	}
	return c, c.places.Locate(c.validate())
}

func (c *Config) readOpen5GS(top yamlconf.Node) error {
	file, err := open5gsconf.Read(top)
	c.DB, c.dbUnnamed, c.Log.Level = cmp.Or(file.DB, c.DB), file.DB == "" && file.HSS != nil, file.Level
	c.places, c.Warnings, c.ownAPI = file.Places, file.Warnings, file.Metrics
	if file.MME != nil {
		c.MME = *file.MME
		c.MME.State = besideDB
	}
	if file.HSS != nil {
		c.HSS = *file.HSS
	}
	return err
}

// validate checks the sections that the file has. Each function checks its own again when it starts.
func (c *Config) validate() error {
	switch {
	case c.DB == "":
		return conf.Errorf("db", "needs a file's name or a mongodb:// URL")
	case c.Log.Format != "text" && c.Log.Format != "json":
		return conf.Errorf("log.format", "%q is neither text nor json", c.Log.Format)
	}
	var err error
	for _, f := range functions {
		// The AAA server's one client may yet come from the command line.
		if bad := f.section(c).Validate(); c.has(f.Name) && !errors.Is(bad, aaa.ErrNoClients) {
			err = cmp.Or(err, conf.Under(f.Name, bad))
		}
	}
	return err
}

func (c *Config) has(key string) bool {
	_, ok := c.places[key]
	return ok
}

// Up names the functions of a whole core: the HSS, the gateway, the MME, and
// any other that has a section in the file, or for the AAA server a client.
func (c *Config) Up() []string {
	var names []string
	for _, f := range functions {
		if slices.Contains([]string{"hss", "gateway", "mme"}, f.Name) || c.has(f.Name) || f.Name == "aaa" && len(c.AAA.Clients) > 0 {
			names = append(names, f.Name)
		}
	}
	return names
}

// stateFile resolves a function's state file.
func (c *Config) stateFile(configured, function string) string {
	if configured != besideDB {
		return configured
	}
	db := c.DB
	if isURL(db) {
		db = DefaultDB
	}
	if c.StateDir != "" {
		db = filepath.Join(c.StateDir, filepath.Base(db))
	}
	return db + "." + function
}

func (c LogConfig) handler(w io.Writer, level slog.Leveler) slog.Handler {
	opts := &slog.HandlerOptions{Level: level}
	if c.Format == "json" {
		return slog.NewJSONHandler(w, opts)
	}
	return slog.NewTextHandler(w, opts)
}
