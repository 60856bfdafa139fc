package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/spf13/cobra"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/nf"
	"github.com/covey-epc/covey/nf/admin"
)

// remote is the flags that say where a running covey is.
type remote struct {
	*source
	url, tokenFile string
}

func remoteFlags(cmd *cobra.Command) *remote {
	r := &remote{source: sourceFlags(withJSON(cmd))}
	cmd.Flags().StringVar(&r.url, "api", "", "the `ADDRESS` of its API (default that of covey up, 127.0.0.1:9090)")
	cmd.Flags().StringVar(&r.tokenFile, "token-file", "", "read the API's token from `FILE`, not from $"+nf.TokenVariable)
	return r
}

func (r *remote) client() (admin.Client, nf.Config, error) {
	cfg, err := r.load()
	if err != nil {
		return admin.Client{}, cfg, err
	}
	cfg.API.TokenFile = cmp.Or(r.tokenFile, cfg.API.TokenFile)
	token, err := cfg.Token()
	if errors.Is(err, fs.ErrPermission) && r.tokenFile == "" {
		// That file is the server's. This user may have the variable, or need no token.
		cfg.API.TokenFile = ""
		token, err = cfg.Token()
	}
	return admin.Client{URL: cmp.Or(r.url, cfg.APIAddress().String()), Token: token}, cfg, err
}

func withHint(err error) error {
	switch {
	case errors.Is(err, admin.ErrNoServer):
		return fmt.Errorf("%w\nA function that runs alone has an address of its own, as in --api 127.0.0.2:9090", err)
	case errors.Is(err, admin.ErrNotAdmitted):
		return fmt.Errorf("%w\nOn covey's own machine, run this with sudo or as the user that runs covey. A token goes in --token-file or $%s", err, nf.TokenVariable)
	}
	return err
}

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "status", Short: "Show the eNBs, peers, devices and failures of a running covey", Args: cobra.NoArgs,
		Example: "  covey status\n  covey status --api 127.0.0.8:9090 --json",
	}
	r := remoteFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, _, err := r.client()
		if err != nil {
			return err
		}
		return withHint(show(cmd)(client.Status(cmd.Context())))
	}
	return cmd
}

func whyCommand() *cobra.Command {
	var imsi eps.IMSI
	cmd := &cobra.Command{
		Use: "why IMSI", Short: "Tell what last happened to a device, and why it is offline", Args: oneIMSI(&imsi),
		Example: "  covey why 001010000000001\n  covey why 001010000000001 --messages",
	}
	r := remoteFlags(cmd)
	messages := cmd.Flags().Bool("messages", false, "print its recent messages too")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		client, cfg, err := r.client()
		if err != nil {
			return err
		}
		d, err := client.Device(cmd.Context(), imsi)
		if errors.Is(err, admin.ErrNoServer) && r.url == "" && cfg.StoreExists() {
			cmd.PrintErrf("warning: no covey answers at %s, so this is only what the database knows\n", client.URL)
			return r.onStore(func(cmd *cobra.Command, db store.Store, _ []string) error {
				d := admin.Device{IMSI: imsi}
				return show(cmd)(&d, d.Explain(cmd.Context(), db, false, time.Now()))
			})(cmd, args)
		}
		if !*messages && !cmd.Flags().Changed("json") {
			d.Messages = nil
		}
		return withHint(show(cmd)(d, err))
	}
	return cmd
}
