package main

import (
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/covey-epc/covey/decode"
)

func decodeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "decode FILE.pcap",
		Short: "Print a capture as a ladder, a line for each message",
		Example: `  covey decode attach.pcap
  tcpdump -i lo -w - -c 100 | covey decode -`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			in, _, err := openInput(cmd, args[0])
			if err != nil {
				return err
			}
			defer in.Close()
			if err := decode.Ladder(cmd.OutOrStdout(), in); err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			return nil
		},
	}
}

// openInput opens a file, or standard input for "-". The size is 0 if it is unknown.
func openInput(cmd *cobra.Command, name string) (in io.ReadCloser, size int64, err error) {
	if name == "-" {
		return io.NopCloser(cmd.InOrStdin()), 0, nil
	}
	f, err := os.Open(name)
	if err != nil {
		return nil, 0, err
	}
	if info, err := f.Stat(); err == nil {
		size = info.Size()
	}
	return f, size, nil
}
