package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store/sqlite"
	"github.com/covey-epc/covey/nf"
)

func dbCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "db", Short: "Check a database, and back up, restore or encrypt an SQLite file",
		Example: "  covey db backup monday.db\n  covey db check --db monday.db",
	}
	src := sourceFlags(cmd)
	cmd.AddCommand(backupCommand(src), restoreCommand(src), checkCommand(src), setKeyCommand(src))
	return cmd
}

var errNotSQLite = errors.New("this command is for an SQLite file; for MongoDB use mongodump and mongorestore, as docs/reference/mongodb.md describes")

// onFile runs an action on the name and the key of an SQLite file.
func (s *source) onFile(action func(cmd *cobra.Command, path string, key []byte, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		cfg, err := s.load()
		if err != nil {
			return err
		} else if !cfg.StoreIsFile() {
			return errNotSQLite
		}
		key, err := cfg.DBKey()
		if err != nil {
			return err
		}
		return action(cmd, cfg.DB, key, args)
	}
}

func (s *source) onSQLite(action func(*cobra.Command, *sqlite.DB, []string) error) func(*cobra.Command, []string) error {
	return s.onFile(func(cmd *cobra.Command, path string, key []byte, args []string) error {
		db, err := sqlite.Open(path, sqlite.Options{Key: key, MustExist: true})
		if err != nil {
			return err
		}
		return errors.Join(action(cmd, db, args), db.Close())
	})
}

func backupCommand(src *source) *cobra.Command {
	return &cobra.Command{
		Use: "backup FILE", Short: "Write a snapshot to a new file, also while the HSS runs", Args: cobra.ExactArgs(1),
		Example: "  covey db backup /var/backups/covey-$(date +%F).db",
		RunE: src.onSQLite(func(cmd *cobra.Command, db *sqlite.DB, args []string) error {
			return confirm(cmd, db.Backup(cmd.Context(), args[0]), "wrote", args[0])
		}),
	}
}

func restoreCommand(src *source) *cobra.Command {
	var force, asJSON bool
	cmd := &cobra.Command{
		Use: "restore FILE", Short: "Replace the database with a backup, keeping later bars and keys", Args: cobra.ExactArgs(1),
		Long: `Replace the database with a backup. It refuses while an HSS serves the database.
Every sequence number skips ahead, so that none is used twice. Later bars and keys stay,
subscribers that were deleted come back barred, and the old file is kept beside the new.`,
		Example: "  covey db restore monday.db --db /var/lib/covey/covey.db",
		RunE: src.onFile(func(cmd *cobra.Command, path string, key []byte, args []string) error {
			var report sqlite.Restored
			_, err := sqlite.Restore(cmd.Context(), args[0], path, sqlite.RestoreOptions{Key: key, Force: force, Report: &report})
			switch {
			case errors.Is(err, sqlite.ErrUnreadable):
				return fmt.Errorf("%w (--force sets it aside)", err)
			case err == nil && asJSON:
				return json.NewEncoder(cmd.OutOrStdout()).Encode(report)
			}
			return confirm(cmd, err, describeRestore(&report))
		}),
	}
	cmd.Flags().BoolVar(&force, "force", false, "set aside a database that cannot be read")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print what changed as JSON, with every IMSI")
	return cmd
}

func describeRestore(r *sqlite.Restored) string {
	lines := []string{fmt.Sprintf("restored %s and skipped %d sequence numbers for each subscriber", r.Database, r.Skipped)}
	if r.OldFile != "" {
		lines = append(lines, "the old file is kept as "+r.OldFile)
	}
	if !r.Compared {
		lines = append(lines, "there was no readable database to compare with: repeat the bars, deletions and changes of keys made since the backup")
	}
	return strings.Join(slices.Concat(lines,
		listing(r.KeptBarred, "%v", "subscriber", "still barred"),
		listing(r.KeptSuspended, "%v", "subscriber", "still suspended"),
		listing(r.KeptKeys, "%v", "subscriber", "left with keys newer than the backup's"),
		listing(r.AddedBarred, "%v", "subscriber", "deleted since the backup, now back but barred"),
		listing(r.Added, "%v", "subscriber", "added"),
		listing(r.Removed, "%v", "subscriber", "removed"),
		listing(r.Changed, "%v", "subscriber", "changed back"),
		listing(r.AddedGroups, "%q", "group", "added"),
		listing(r.RemovedGroups, "%q", "group", "removed"),
	), "\n")
}

// listing returns a line that counts some items and names the first, or none.
func listing[T eps.IMSI | string](items []T, verb, noun, what string) []string {
	const named = 10
	if len(items) == 0 {
		return nil
	}
	line := count(len(items), noun) + " " + what + ":"
	for _, item := range items[:min(named, len(items))] {
		line += " " + fmt.Sprintf(verb, item)
	}
	if len(items) > named {
		line += fmt.Sprintf(" and %d more", len(items)-named)
	}
	return []string{line}
}

func checkCommand(src *source) *cobra.Command {
	return &cobra.Command{
		Use: "check", Short: "Read the whole database, and report the first fault", Args: cobra.NoArgs, Example: "  covey db check --db monday.db",
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := src.load()
			if err != nil {
				return err
			}
			db, err := cfg.OpenStore(false)
			if err != nil {
				return err
			}
			s, err := db.Check(cmd.Context())
			if s.Warning != "" {
				cmd.PrintErrln("warning:", s.Warning)
			}
			keys := "in the clear"
			if s.Encrypted {
				keys = "encrypted"
			}
			return confirm(cmd, errors.Join(err, db.Close()), fmt.Sprintf("ok: format %d, %s (%d enrolled), %s, keys %s",
				s.Format, count(s.Subscribers, "subscriber"), s.Enrolled, count(s.Groups, "group"), keys))
		},
	}
}

func setKeyCommand(src *source) *cobra.Command {
	var newFile string
	cmd := &cobra.Command{
		Use: "set-key", Short: "Encrypt the keys in the database under a new key, or under none", Args: cobra.NoArgs,
		Example: `  (umask 077; openssl rand -hex 32 > db.key) && covey db set-key --new-key-file db.key
  covey db set-key --db-key-file db.key --none`,
		RunE: src.onFile(func(cmd *cobra.Command, path string, key []byte, _ []string) error {
			newKey, err := nf.ReadDBKey(newFile)
			if none, _ := cmd.Flags().GetBool("none"); err == nil && newKey == nil && !none {
				err = errors.New("--new-key-file names no file")
			}
			if err != nil {
				return err
			}
			return confirm(cmd, sqlite.SetKey(cmd.Context(), path, key, newKey), "changed the key of", path)
		}),
	}
	cmd.Flags().StringVar(&newFile, "new-key-file", "", "read the new key from `FILE`")
	cmd.Flags().Bool("none", false, "store the keys in the clear")
	cmd.MarkFlagsOneRequired("new-key-file", "none")
	cmd.MarkFlagsMutuallyExclusive("new-key-file", "none")
	return cmd
}
