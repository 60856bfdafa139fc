package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/covey-epc/covey/sim"
)

func simWiFiCommand() *cobra.Command {
	var o sim.WiFiOptions
	cmd := &cobra.Command{
		Use:   "wifi",
		Short: "Log a fleet in through a Wi-Fi access point and an AAA server",
		Example: `  covey sim wifi --scheme eap-aka --devices 1000
  covey sim wifi --scheme eg-aka --devices 1000 --group-size 100 --faulty 10`,
	}
	cmd.Flags().StringVar(&o.Scheme, "scheme", sim.WiFiSchemes()[0], strings.Join(sim.WiFiSchemes(), ", "))
	return scenario(cmd, &o.Options, func() error { return o.Validate() }, func() (sim.Report, error) { return sim.WiFi(cmd.Context(), o) })
}

// demoWiFi adds to the demo a table with a row for each way to log in.
func demoWiFi(cmd *cobra.Command, devices int) error {
	heading := fmt.Sprintf("Out of LTE coverage, %d devices log in to Wi-Fi with the same SIMs. swx is the link to the HSS.", devices)
	return demoTable(cmd, "log-in", heading, sim.WiFiSchemes(), func(scheme string) (sim.Report, error) {
		return sim.WiFi(cmd.Context(), sim.WiFiOptions{Options: sim.Options{Devices: devices, Seed: 1}, Scheme: scheme})
	})
}
