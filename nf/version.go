package nf

import (
	"cmp"
	"runtime/debug"
)

// version is set by the linker for a release.
var version string

// Version returns the release, or else what the Go tool stamped on this program.
func Version() string {
	var stamped string
	if info, ok := debug.ReadBuildInfo(); ok {
		stamped = info.Main.Version
	}
	return cmp.Or(version, stamped, "(devel)")
}
