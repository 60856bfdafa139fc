package main

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nf/mtcgw"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/sim"
)

func simAttachCommand() *cobra.Command {
	var o sim.AttachOptions
	var mme string
	var mtcGateways []string
	cmd := &cobra.Command{
		Use:   "attach",
		Short: "Attach a fleet, to a core of its own or to any MME",
		Example: `  covey sim attach --scheme dgbaka --devices 10000 --group-size 100 --faulty 10
  covey sim attach --scheme hgmaka --tiers 2 --loss 0.1 --ping
  covey sim attach --scheme shamir --devices 10000 --relayed --readings 1
  covey sim attach --scheme prefetch --devices 30000 --spread 10s --arrivals beta --home-delay 100ms
  covey sim attach --mme 127.0.0.2 --subscribers fleet.csv --ping
  covey sim attach --mme 127.0.0.2 --mtcgw 127.0.0.21 --scheme hgmaka --relayed`,
	}
	f := cmd.Flags()
	f.StringVar(&o.Scheme, "scheme", sim.EPSAKA, strings.Join(sim.AttachSchemes(), ", "))
	cellFlags(cmd, &o)
	f.BoolVar(&o.Ping, "ping", false, "then have each device ping the gateway")
	f.IntVar(&o.Readings, "readings", 0, "then have each device send this many readings, and count those that arrive")
	f.BoolVar(&o.NBIoT, "nb-iot", false, "use NB-IoT cells and PSM; without --readings, then ping over NAS from idle")
	warmFlag(cmd, &o)
	roundFlags(cmd, &o)
	f.BoolVar(&o.Sockets, "capillary-sockets", false, "put the capillary link on UDP sockets; otherwise, like the radio, it stays out of the kernel")
	f.StringVar(&mme, "mme", "", "use the MME at this `ADDRESS`[:PORT], and count only S1")
	f.StringSliceVar(&mtcGateways, "mtcgw", nil, "with --mme, send members through the MTC gateway at this `ADDRESS`[:PORT]: one for each group, or one for all")
	f.TextVar(&o.PingTo, "ping-to", netip.Addr{}, "with --mme, the `ADDRESS` to ping (default 10.45.0.1)")
	f.TextVar(&o.UserPlane, "user-plane", netip.Addr{}, "with --mme, the first eNB's GTP-U `ADDRESS` (default 127.0.1.1)")
	validate := func() (err error) {
		o.MME, err = addressFlag("--mme", mme, s1ap.Port)
		if err != nil {
			return err
		}
		for _, s := range mtcGateways {
			gateway, err := addressFlag("--mtcgw", s, mtcgw.DefaultConfig().Listen.Port())
			if err != nil {
				return err
			}
			o.MTCGateways = append(o.MTCGateways, gateway)
		}
		return o.Validate()
	}
	return scenario(cmd, &o.Options, validate, func() (sim.Report, error) { return sim.Attach(cmd.Context(), o) })
}

func warmFlag(cmd *cobra.Command, o *sim.AttachOptions) {
	cmd.Flags().BoolVar(&o.Warm, "warm", false, "the devices were attached before, and kept their security contexts over a power cut")
}

func roundFlags(cmd *cobra.Command, o *sim.AttachOptions) {
	f := cmd.Flags()
	f.IntVar(&o.Tiers, "tiers", 0, "for "+strings.Join(sim.RoundSchemes(), " and ")+": 3 with an S1 gateway (default), 2 with gateways that attach, 1 with none")
	f.BoolVar(&o.Relayed, "relayed", false, "the members have no radio, and do everything through their gateways")
	f.StringVar(&o.Kill, "kill", "", "kill a `GATEWAY` in mid-round, and start it again: "+sim.MTCGateway+" or "+sim.S1Gateway)
	f.Float64Var(&o.Loss, "loss", 0, "the `SHARE` of datagrams, from 0 to 1, that the capillary link loses")
	f.Float64Var(&o.Duplicate, "duplicate", 0, "the `SHARE` that it delivers twice")
	f.Float64Var(&o.Reorder, "reorder", 0, "the `SHARE` that it delivers late")
}

func cellFlags(cmd *cobra.Command, o *sim.AttachOptions) {
	f := cmd.Flags()
	f.IntVar(&o.ENBs, "enbs", 1, "eNBs that share the fleet")
	f.TextVar(&o.TAI.PLMN, "plmn", eps.MustPLMN("001/01"), "the `MCC/MNC` of the cells, and of generated IMSIs")
	f.Uint16Var((*uint16)(&o.TAI.TAC), "tac", 1, "the tracking area of the cells")
}

// addressFlag reads an IP address, with or without a port. It takes "" for none.
func addressFlag(flag, s string, port uint16) (netip.AddrPort, error) {
	if addr, err := netip.ParseAddr(s); err == nil {
		return netip.AddrPortFrom(addr, port), nil
	}
	addr, err := netip.ParseAddrPort(s)
	if err != nil && s != "" {
		return addr, fmt.Errorf("%s is %q, and must be an IP address with or without a port", flag, s)
	}
	return addr, nil
}
