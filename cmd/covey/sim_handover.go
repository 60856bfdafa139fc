package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/covey-epc/covey/sim"
)

func simHandoverCommand() *cobra.Command {
	var o sim.HandoverOptions
	cmd := &cobra.Command{
		Use:   "handover",
		Short: "Move an attached fleet to another cell, one by one or in groups",
		Example: `  covey sim handover --scheme seghas --path x2 --devices 500 --group-size 100
  covey sim handover --scheme standard --path s10 --devices 500 --faulty 5 --pcap s10.pcap`,
	}
	f := cmd.Flags()
	f.StringVar(&o.Scheme, "scheme", sim.Standard, strings.Join(sim.HandoverSchemes(), ", "))
	f.StringVar((*string)(&o.Path), "path", string(sim.OverX2), "x2, s1 for within an MME, or s10 for between two")
	return scenario(cmd, &o.Options, func() error { return o.Validate() }, func() (sim.Report, error) { return sim.Handover(cmd.Context(), o) })
}

// demoHandover adds to the demo a table with a row for each handover scheme.
func demoHandover(cmd *cobra.Command, devices int) error {
	heading := fmt.Sprintf("A train with %d devices crosses a cell border, by X2 handover: one by one, then in groups.", devices)
	return demoTable(cmd, "handover", heading, sim.HandoverSchemes(), func(scheme string) (sim.Report, error) {
		return sim.Handover(cmd.Context(), sim.HandoverOptions{Options: sim.Options{Devices: devices, Seed: 1}, Scheme: scheme})
	})
}
