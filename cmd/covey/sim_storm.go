package main

import (
	"encoding/json"
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/covey-epc/covey/sim"
)

func simStormCommand() *cobra.Command {
	var o sim.StormOptions
	cmd := &cobra.Command{
		Use:   "storm",
		Short: "Have a fleet arrive faster than the core can serve it, in virtual time",
		Long: `Have a fleet arrive faster than the core can serve it, and count until the last
device is in. The core is the real one, and the devices have the standard's
timers. Time is virtual, so an hour takes seconds.`,
		Example: `  covey sim storm --devices 10000 --spread 20s --capacity 100
  covey sim storm --scheme prefetch --enbs-ignore-overload --warm
  covey sim storm --devices 30000 --nb-iot --json`,
	}
	f := cmd.Flags()
	f.StringVar(&o.Scheme, "scheme", sim.EPSAKA, strings.Join(sim.AttachSchemes(), ", "))
	f.DurationVar(&o.Spread, "spread", 20*time.Second, "the time over which devices arrive")
	f.IntVar(&o.Capacity, "capacity", sim.DefaultCapacity, "attaches that the core can finish in a second")
	f.StringVar((*string)(&o.Bottleneck), "bottleneck", string(sim.AtMME), "the function that sets the capacity: mme, hss or gateway")
	f.IntVar(&o.ENBs, "enbs", sim.DefaultStormENBs, "eNBs that share the fleet")
	f.BoolVar(&o.IgnoreOverload, "enbs-ignore-overload", false, "have the eNBs ignore Overload Start, as srsenb does")
	f.BoolVar(&o.NBIoT, "nb-iot", false, "use NB-IoT cells")
	faultyFlag(cmd, &o.Options)
	warmFlag(cmd, &o.AttachOptions)
	roundFlags(cmd, &o.AttachOptions)
	groupSizeFlag(cmd, &o.Options)
	arrivalsFlag(cmd, &o.Options)
	pcapFlag(cmd, &o.Options)
	run := func() (sim.StormReport, error) { return sim.Storm(cmd.Context(), o) }
	fleetCommand(cmd, &o.Options, func() error { return o.Validate() }, run, func(report sim.StormReport, asJSON bool) error {
		if asJSON {
			return errors.Join(json.NewEncoder(cmd.OutOrStdout()).Encode(report), report.Err())
		}
		return errors.Join(report.WriteText(cmd.OutOrStdout()), report.Err())
	})
	f.Lookup("devices").Usage = "size of the fleet (default 10000, or all of --subscribers)"
	return cmd
}
