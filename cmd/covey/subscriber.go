package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/covey-epc/covey/hss/store"
)

func subscriberCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "subscriber",
		Short: "Import, export and edit subscribers, also while the core runs",
		Example: `  covey subscriber import sims.csv --group meters
  covey subscriber show 001010000000001`,
	}
	src := sourceFlags(cmd)
	cmd.AddCommand(importCommand(src), exportCommand(src))
	return cmd
}

// storeAction is the work of a command on an open database.
type storeAction func(cmd *cobra.Command, db store.Store, args []string) error

// onStore runs an action on a database that exists.
func (s *source) onStore(action storeAction) func(*cobra.Command, []string) error {
	return s.open(false, action)
}

// onNewStore makes the database if need be.
func (s *source) onNewStore(action storeAction) func(*cobra.Command, []string) error {
	return s.open(true, action)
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
