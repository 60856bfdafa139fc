package nf

import "runtime/debug"

// Version returns the version that the Go tool stamped on this program.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
