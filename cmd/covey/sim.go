package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/subfile"
	"github.com/covey-epc/covey/internal/usersecret"
	"github.com/covey-epc/covey/sim"
	"github.com/covey-epc/covey/trace"
)

func simCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "sim",
		Short:   "Run a fleet of simulated devices, and count what it costs",
		Example: "  covey sim attach --scheme dgbaka --devices 10000",
	}
	cmd.AddCommand(
		simAttachCommand(),
		simStormCommand(),
		simHandoverCommand(),
		simWiFiCommand(),
		simSubscribersCommand(),
	)
	return cmd
}

// fleetFlags adds the flags that decide who is in a generated fleet.
func fleetFlags(cmd *cobra.Command, o *sim.Options) {
	f := cmd.Flags()
	f.IntVar(&o.Devices, "devices", 0, "size of the fleet (default 1000, or all of --subscribers)")
	f.Uint64Var(&o.Seed, "seed", 1, "decides all that is left to chance; if given, generated keys too, which are then public")
}

// chooseKeys leaves generated keys to the seed only if the user gave one.
func chooseKeys(cmd *cobra.Command, o *sim.Options) {
	o.Keys = sim.SecretKeys
	if cmd.Flags().Changed("seed") {
		o.Keys = sim.SeededKeys
	}
}

// explainStrangers adds the likely reason to the failure of a whole generated fleet at another core.
func explainStrangers(failure error, o sim.Options, report sim.Report) error {
	if failure != nil && report.Succeeded == 0 && report.Met(device.ErrNoGateway) {
		return fmt.Errorf("%w\nno MTC gateway at --mtcgw answered for the members' group and for %s", failure, report.Scheme)
	}
	path, err := usersecret.Path()
	if failure == nil || err != nil || report.Succeeded > 0 || o.Keys != sim.SecretKeys || o.Subscribers != "" {
		return failure
	}
	return fmt.Errorf("%w\nthe fleet's keys came from %s: if the HSS has a fleet that was made elsewhere, or from a seed, give --subscribers or that --seed", failure, path)
}

func groupSizeFlag(cmd *cobra.Command, o *sim.Options) {
	cmd.Flags().IntVar(&o.GroupSize, "group-size", 0, "devices in a group (default 100, or the groups of --subscribers)")
}

// paceFlags are for a fleet that runs in real time.
func paceFlags(cmd *cobra.Command, o *sim.Options) {
	f := cmd.Flags()
	f.IntVar(&o.InFlight, "in-flight", 0, fmt.Sprintf("devices that are busy at once (default %d, or %d through MTC gateways)", sim.DefaultInFlight, sim.DefaultInRounds))
	f.DurationVar(&o.Patience, "patience", sim.DefaultPatience, "give up when no device has finished for this long")
}

func arrivalsFlag(cmd *cobra.Command, o *sim.Options) {
	cmd.Flags().StringVar((*string)(&o.Arrivals), "arrivals", string(sim.Uniform), "how they arrive over --spread: uniform, or beta as in TR 37.868")
}

func faultyFlag(cmd *cobra.Command, o *sim.Options) {
	cmd.Flags().IntVar(&o.Faulty, "faulty", 0, "devices that send wrong proofs")
}

func pcapFlag(cmd *cobra.Command, o *sim.Options) {
	cmd.Flags().StringVar(&o.Pcap, "pcap", "", "write the measured phase to this `FILE`")
}

// fleetCommand makes cmd one that runs a fleet. validate and run see the options
// once they are set, and show prints the report and judges it.
func fleetCommand[Report sim.Report | sim.StormReport](cmd *cobra.Command, o *sim.Options, validate func() error, run func() (Report, error), show func(_ Report, asJSON bool) error) *cobra.Command {
	var asJSON, verbose bool
	fleetFlags(cmd, o)
	f := cmd.Flags()
	f.StringVar(&o.Subscribers, "subscribers", "", "take the cards from this `FILE`, in any format that import reads")
	encodingFlag(cmd, &o.Encoding)
	f.BoolVar(&asJSON, "json", false, "print the report as one JSON object")
	f.BoolVarP(&verbose, "verbose", "v", false, "show the log")

	cmd.Args = cobra.NoArgs
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error { return cmp.Or(refuseZero(cmd), validate()) }
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		defer paceCollector()()
		bar := newProgress(cmd.ErrOrStderr())
		o.Progress = bar.Set
		if verbose {
			o.Progress, o.Log = nil, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
		}
		chooseKeys(cmd, o)
		report, err := run()
		bar.Clear()
		if err != nil {
			return err
		}
		return show(report, asJSON)
	}
	return cmd
}

// scenario is fleetCommand for a simulation, with the flags that every one has.
func scenario(cmd *cobra.Command, o *sim.Options, validate func() error, run func() (sim.Report, error)) *cobra.Command {
	groupSizeFlag(cmd, o)
	paceFlags(cmd, o)
	arrivalsFlag(cmd, o)
	pcapFlag(cmd, o)
	faultyFlag(cmd, o)
	f := cmd.Flags()
	f.IntVar(&o.Absent, "absent", 0, "devices that stay switched off")
	f.DurationVar(&o.Spread, "spread", 0, "in place of --in-flight, let devices arrive over this time, whether or not the core keeps up")
	f.DurationVar(&o.HomeDelay, "home-delay", 0, "add this to each round trip to the HSS")
	return fleetCommand(cmd, o, validate, run, func(report sim.Report, asJSON bool) error {
		failure := report.Err()
		if f.Changed("mme") {
			failure = explainStrangers(failure, *o, report)
		}
		if !asJSON {
			return errors.Join(report.WriteText(cmd.OutOrStdout()), failure)
		}
		addSilentLinks(report.Interfaces, f.Changed("mme"))
		return errors.Join(json.NewEncoder(cmd.OutOrStdout()).Encode(report), failure)
	})
}

// addSilentLinks gives scripts a count for S1 and S6a even if nothing crossed
// them. The S6a of another's MME is out of sight, so it gets no count.
func addSilentLinks(counts map[trace.Link]sim.Count, otherMME bool) {
	for _, link := range []trace.Link{trace.S1, trace.S6a} {
		if _, used := counts[link]; !used && (link == trace.S1 || !otherMME) {
			counts[link] = sim.Count{}
		}
	}
}

// refuseZero catches a count of none, which package sim would take for the default.
func refuseZero(cmd *cobra.Command) error {
	for _, name := range []string{"devices", "group-size", "in-flight", "enbs", "capacity"} {
		if f := cmd.Flags().Lookup(name); f != nil && f.Changed && f.Value.String() == "0" {
			return fmt.Errorf("--%s must be at least 1", name)
		}
	}
	return nil
}

func simSubscribersCommand() *cobra.Command {
	var o sim.Options
	var home eps.PLMN
	var format string
	cmd := &cobra.Command{
		Use:   "subscribers",
		Short: "Print a generated fleet, for another core's HSS",
		Long: `Print a generated fleet, for another core's HSS. Its keys come from a secret of
yours, which 'covey sim attach --mme' and 'covey bench' use too. With --seed
they come from the seed, and anyone can compute them.`,
		Example: `  covey sim subscribers --devices 1000 > fleet.csv
  covey subscriber import fleet.csv
  covey sim attach --devices 1000 --mme 127.0.0.2`,
		Args: cobra.NoArgs,
		PreRunE: func(cmd *cobra.Command, _ []string) error {
			return cmp.Or(refuseZero(cmd), o.Validate(), subfile.Format(format).Validate())
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			chooseKeys(cmd, &o)
			fleet, err := sim.Subscribers(o, home)
			if err != nil {
				return err
			}
			if err := keepPrivate(cmd.OutOrStdout()); err != nil {
				return err
			}
			_, err = subfile.Write(cmd.OutOrStdout(), subfile.Format(format), func(yield func(store.Record, error) bool) {
				for _, s := range fleet {
					if !yield(store.Record{Subscriber: store.Merge(nil, s)}, nil) {
						return
					}
				}
			})
			return err
		},
	}
	fleetFlags(cmd, &o)
	groupSizeFlag(cmd, &o)
	cmd.Flags().TextVar(&home, "plmn", eps.MustPLMN("001/01"), "the `MCC/MNC` of the IMSIs")
	cmd.Flags().StringVar(&format, "format", string(subfile.CSV), "csv, srsran or open5gs")
	return cmd
}
