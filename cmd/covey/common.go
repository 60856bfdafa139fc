package main

import (
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/nf/admin"
)

// storeAction is the work of a command on an open database.
type storeAction func(cmd *cobra.Command, db store.Store, args []string) error

// onStore runs an action on a database that exists.
func (s *source) onStore(action storeAction) func(*cobra.Command, []string) error {
	return s.open(false, action)
}

// onNewStore makes the database if need be. It rehearses the action first, so
// that one that is refused leaves no empty database behind.
func (s *source) onNewStore(action storeAction) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		if cfg, err := s.load(); err == nil && !cfg.StoreExists() {
			out := cmd.OutOrStdout()
			cmd.SetOut(io.Discard)
			err = onScratchStore(action, cmd, args)
			cmd.SetOut(out)
			if err != nil {
				return err
			}
		}
		return s.open(true, action)(cmd, args)
	}
}

// onScratchStore runs an action on an empty database, which it then removes.
func onScratchStore(action storeAction, cmd *cobra.Command, args []string) error {
	dir, err := os.MkdirTemp("", "covey")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	return (&source{db: filepath.Join(dir, "empty.db")}).open(true, action)(cmd, args)
}

func (s *source) open(create bool, action storeAction) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		cfg, err := s.load()
		if err != nil {
			return err
		}
		db, err := cfg.OpenStore(create)
		if err != nil {
			return err
		}
		return errors.Join(action(cmd, db, args), db.Close())
	}
}

func withJSON(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Bool("json", false, "print JSON, as the API gives it")
	return cmd
}

// show returns a function that prints a result, as JSON if the command was asked to.
func show(cmd *cobra.Command) func(admin.Text, error) error {
	return func(result admin.Text, err error) error {
		if err != nil {
			return err
		}
		if asJSON, _ := cmd.Flags().GetBool("json"); asJSON {
			return json.NewEncoder(cmd.OutOrStdout()).Encode(result)
		}
		return admin.Print(cmd.OutOrStdout(), result)
	}
}

// confirm says what was done, unless it failed.
func confirm(cmd *cobra.Command, err error, words ...any) error {
	if err == nil {
		_, err = fmt.Fprintln(cmd.OutOrStdout(), words...)
	}
	return err
}

func oneIMSI(into *eps.IMSI) cobra.PositionalArgs {
	return cobra.MatchAll(cobra.ExactArgs(1), func(_ *cobra.Command, args []string) error {
		return into.UnmarshalText([]byte(args[0]))
	})
}

// manyIMSIs reads the arguments that follow the first skip.
func manyIMSIs(skip int, into *[]eps.IMSI) cobra.PositionalArgs {
	return cobra.MatchAll(cobra.MinimumNArgs(skip+1), func(_ *cobra.Command, args []string) error {
		for i, arg := range args[skip:] {
			imsi, err := eps.ParseIMSI(arg)
			if err != nil {
				return fmt.Errorf("argument %d: %w", skip+i+1, err)
			}
			*into = append(*into, imsi)
		}
		return nil
	})
}

// optional defines a flag that leaves *into nil unless it is given.
func optional[T any](cmd *cobra.Command, into **T, parse func(string) (T, error), name, usage string) {
	cmd.Flags().Func(name, usage, func(s string) error {
		v, err := parse(s)
		*into = &v
		return err
	})
}

func verbatim[T ~string](s string) (T, error) { return T(s), nil }

func text[T any, P interface {
	*T
	encoding.TextUnmarshaler
}](s string) (v T, err error) {
	err = P(&v).UnmarshalText([]byte(s))
	return v, err
}

func number[T ~uint8 | ~uint32 | ~uint64](s string) (T, error) {
	n, err := strconv.ParseUint(s, 10, 64)
	if err != nil || uint64(T(n)) != n {
		return 0, fmt.Errorf("not a number from 0 to %d", ^T(0))
	}
	return T(n), nil
}
