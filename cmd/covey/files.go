package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"

	"github.com/spf13/cobra"

	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/sqlite"
	"github.com/covey-epc/covey/hss/store/subfile"
	"github.com/covey-epc/covey/nf/admin"
)

type importFlags struct {
	dryRun, replaceKeys bool
	group, op, opc      string
	encoding            string
}

func importCommand(src *source) *cobra.Command {
	var f importFlags
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Add or update the subscribers of a file, all or none",
		Long: `Add or update the subscribers of a file, all or none. The content decides the
format: CSV, .xlsx, srsEPC's user_db.csv, an export from Open5GS, and others.
A file that has other keys for a known subscriber is refused, unless
--replace-keys is given. FILE may be - for standard input.`,
		Example: `  covey subscriber import user_db.csv
  covey subscriber import sims.xlsx --group meters --dry-run
  covey subscriber import sims.csv --op 63bfa50ee6523365ff14c1f45f88737d`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return explainImport(f.to(src, cmd, args)) },
	}
	cmd.Flags().BoolVar(&f.dryRun, "dry-run", false, "check and count, but change nothing")
	cmd.Flags().BoolVar(&f.replaceKeys, "replace-keys", false, "let the file change the K, OPc or algorithm of known subscribers")
	cmd.Flags().StringVar(&f.group, "group", "", "put every subscriber in the group `NAME`")
	cmd.Flags().StringVar(&f.op, "op", "", "the operator's OP in `HEX`, where the file has neither OP nor OPc")
	cmd.Flags().StringVar(&f.opc, "opc", "", "an OPc in `HEX`, likewise")
	cmd.MarkFlagsMutuallyExclusive("op", "opc")
	encodingFlag(cmd, &f.encoding)
	return cmd
}

// encodingFlag is for each command that reads a subscriber file.
func encodingFlag(cmd *cobra.Command, into *string) {
	cmd.Flags().Func("encoding", "the `NAME` of the subscriber file's encoding, such as windows-1252 (default UTF-8, or what its byte order mark says)",
		func(name string) error {
			*into = name
			return subfile.Encoding(name).Validate()
		})
}

type importer func(context.Context, iter.Seq2[store.Subscriber, error], store.ImportOptions) (store.Imported, error)

func (f *importFlags) to(src *source, cmd *cobra.Command, args []string) error {
	cfg, err := src.load()
	switch {
	case err != nil:
		return err
	case !cfg.StoreExists() && f.dryRun:
		return onScratchStore(f.toStore, cmd, args)
	case !cfg.StoreExists():
		return src.onFile(f.toNewFile)(cmd, args)
	}
	db, err := unlessInterrupted(cmd.Context(), func() (store.Store, error) { return cfg.OpenStore(false) })
	if err != nil {
		return err
	}
	return errors.Join(f.toStore(cmd, db, args), db.Close())
}

func (f *importFlags) toStore(cmd *cobra.Command, db store.Store, args []string) error {
	return f.run(cmd, args, db.Import)
}

func (f *importFlags) toNewFile(cmd *cobra.Command, path string, key []byte, args []string) error {
	return f.run(cmd, args, func(ctx context.Context, from iter.Seq2[store.Subscriber, error], how store.ImportOptions) (store.Imported, error) {
		return sqlite.Import(ctx, path, sqlite.Options{Key: key}, from, how)
	})
}

func (f *importFlags) run(cmd *cobra.Command, args []string, into importer) error {
	var size int64
	in, err := unlessInterrupted(cmd.Context(), func() (in io.ReadCloser, err error) { // a named pipe waits for its writer
		in, size, err = openInput(cmd, args[0])
		return in, err
	})
	if err != nil {
		return err
	}
	defer in.Close()
	bar := newProgress(cmd.ErrOrStderr())
	opts := subfile.Options{
		Group:    f.group,
		Encoding: subfile.Encoding(f.encoding),
		Progress: func(read int64) { bar.Set("reading", read, size) },
		Warn:     func(message string) { bar.Clear(); cmd.PrintErrln("warning:", message) },
	}
	if err := admin.SetOperatorKeys(&opts, f.op, f.opc); err != nil {
		return err
	}
	did, err := into(cmd.Context(), interruptible(cmd.Context(), subfile.Read(args[0], in, opts)), store.ImportOptions{
		DryRun: f.dryRun, ReplaceKeys: f.replaceKeys,
		Progress: func(done, total int) { bar.Set("storing", int64(done), int64(total)) },
	})
	bar.Clear()
	if err != nil {
		return err
	}
	verb := "imported"
	if f.dryRun {
		verb = "dry run: would import"
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s %s: %d added, %d updated, %d unchanged, %s\n", verb,
		count(did.Added+did.Updated+did.Unchanged, "subscriber"), did.Added, did.Updated, did.Unchanged, count(did.NewGroups, "new group"))
	return err
}

// explainImport says what became of an import that failed, or which flag would let it through.
func explainImport(err error) error {
	if errors.Is(err, context.Canceled) {
		return errors.New("interrupted: nothing was imported")
	}
	if _, ok := errors.AsType[*store.KeysError](err); ok {
		return fmt.Errorf("%w (--replace-keys allows it, and the old keys are then lost)", err)
	}
	if errors.Is(err, subfile.ErrNoOP) {
		return fmt.Errorf("%w (--op HEX)", err)
	}
	return err
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

func exportCommand(src *source) *cobra.Command {
	var format, group string
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Write subscribers, with their keys, to standard output",
		Example: `  covey subscriber export --format csv > sims.csv
  covey subscriber export --format open5gs | mongoimport -d open5gs -c subscribers`,
		Args:    cobra.NoArgs,
		PreRunE: func(*cobra.Command, []string) error { return subfile.Format(format).Validate() },
		RunE: src.onStore(func(cmd *cobra.Command, db store.Store, _ []string) error {
			if err := keepPrivate(cmd.OutOrStdout()); err != nil {
				return err
			}
			did, err := subfile.Write(cmd.OutOrStdout(), subfile.Format(format), store.All(cmd.Context(), db, group))
			for _, w := range did.Warnings {
				cmd.PrintErrln("warning:", w)
			}
			return err
		}),
	}
	cmd.Flags().StringVar(&format, "format", string(subfile.CSV), "`FORMAT`: csv, srsran or open5gs")
	cmd.Flags().StringVar(&group, "group", "", "only the members of the group `NAME`")
	_ = cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions([]string{"csv", "srsran", "open5gs"}, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

// keepPrivate closes a regular file to all but its owner, before keys are
// written to it. It leaves a pipe, a terminal or any other writer alone.
func keepPrivate(w io.Writer) error {
	f, ok := w.(*os.File)
	if !ok {
		return nil
	}
	info, err := f.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Mode().Perm()&0o077 == 0 {
		return err
	}
	if err := f.Chmod(0o600); err != nil {
		return fmt.Errorf("no keys were written, as others can read the output file and its mode cannot be changed: %w", err)
	}
	return nil
}
