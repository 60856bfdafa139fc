package main

import (
	"errors"
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/covey-epc/covey/sim/compare"
)

func compareCommand() *cobra.Command {
	var o compare.Options
	var dir string
	cmd := &cobra.Command{
		Use:   "compare --out DIR",
		Short: "Run all schemes side by side, and write a report beside the papers' claims",
		Example: `  covey compare --out report
  covey compare --out report --quick`,
		Args: cobra.NoArgs,
		PreRunE: func(*cobra.Command, []string) error {
			if dir == "" {
				return errors.New("--out must name a directory for the report")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			bar := newProgress(cmd.ErrOrStderr())
			o.Progress = bar.Set
			err := compare.Write(cmd.Context(), dir, o)
			bar.Clear()
			if err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), filepath.Join(dir, compare.ReportFile))
			return err
		},
	}
	f := cmd.Flags()
	f.StringVar(&dir, "out", "", "write report.html and its CSV files into this `DIR`")
	f.BoolVar(&o.Quick, "quick", false, "use small fleets, and take seconds in place of a minute or two")
	f.Uint64Var(&o.Seed, "seed", 1, "decides keys, who is faulty, arrivals and trials")
	return cmd
}
