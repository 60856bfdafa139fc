package main

import (
	"cmp"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/covey-epc/covey/nf"
	"github.com/covey-epc/covey/nf/aaa"
)

// source is the flags that say where the configuration and the database are.
type source struct{ file, db, keyFile, secret string }

func sourceFlags(cmd *cobra.Command) *source {
	s, flags := new(source), cmd.PersistentFlags()
	flags.StringVarP(&s.file, "config", "c", "", "read the configuration from `FILE`")
	flags.StringVar(&s.db, "db", "", "the `DATABASE`: an SQLite file or a mongodb:// URL (default $DB_URI, or "+nf.DefaultDB+")")
	flags.StringVar(&s.keyFile, "db-key-file", "", "read the database's key from `FILE`, not from $"+nf.DBKeyVariable)
	return s
}

func (s *source) load() (nf.Config, error) {
	cfg, err := nf.Load(s.file, s.db)
	cfg.DBKeyFile = cmp.Or(s.keyFile, cfg.DBKeyFile)
	if s.secret != "" {
		cfg.AAA.Clients = append(cfg.AAA.Clients, aaa.LoopbackClient(aaa.Secret(s.secret)))
	}
	return cfg, err
}

func upCommand() *cobra.Command {
	cmd := serveCommand("up", "Run a whole core: the HSS, the gateway and the MME", (*nf.Config).Up)
	cmd.Long = cmd.Short + ".\nAny other function that has a section in the configuration starts too, as does the AAA server with --secret."
	return cmd
}

func functionCommands() (commands []*cobra.Command) {
	for _, f := range nf.Functions() {
		commands = append(commands, serveCommand(f.Name, f.Summary, func(*nf.Config) []string { return []string{f.Name} }))
	}
	return commands
}

func serveCommand(name, summary string, functions func(*nf.Config) []string) *cobra.Command {
	cmd := &cobra.Command{
		Use: name, Short: summary, Args: cobra.NoArgs,
		Example: fmt.Sprintf("  covey %s\n  covey %[1]s -c covey.yaml --db /var/lib/covey/covey.db", name),
	}
	src := sourceFlags(cmd)
	if name == "up" || name == "aaa" {
		cmd.Flags().StringVar(&src.secret, "secret", "", "serve the RADIUS clients on loopback that have this `SECRET`")
	}
	if name == "aaa" {
		cmd.Example = "  covey aaa --secret SECRET\n  covey aaa -c aaa.yaml"
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		signal.Ignore(syscall.SIGPIPE) // else the process ends with the reader of its log
		hangup := make(chan os.Signal, 1)
		signal.Notify(hangup, syscall.SIGHUP)
		defer signal.Stop(hangup)
		cfg, err := src.load()
		if err != nil {
			return err
		}
		node, err := nf.Start(cfg, cmd.ErrOrStderr(), functions(&cfg)...)
		if err != nil {
			return err
		}
		defer paceCollector()()
		for {
			select {
			case <-hangup:
				node.Reload(src.load)
			case <-cmd.Context().Done():
				return node.Close()
			}
		}
	}
	return cmd
}
