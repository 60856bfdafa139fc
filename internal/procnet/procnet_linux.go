// Package procnet reads Linux's tables of sockets, for IPv4 and IPv6 together.
package procnet

import (
	"errors"
	"io/fs"
	"slices"

	"github.com/prometheus/procfs"
)

// Dir has the tables of our network namespace, even where /proc/net is hidden.
const Dir = "/proc/self"

// TCP returns every TCP socket.
func TCP() (procfs.NetIPSocket, error) {
	return bothFamilies(procfs.FS.NetTCP, procfs.FS.NetTCP6) //nolint:staticcheck // its successor needs sock_diag, which a kernel may lack
}

// UDP returns every UDP socket.
func UDP() (procfs.NetIPSocket, error) { return bothFamilies(procfs.FS.NetUDP, procfs.FS.NetUDP6) }

func bothFamilies[T procfs.NetTCP | procfs.NetUDP](read4, read6 func(procfs.FS) (T, error)) (procfs.NetIPSocket, error) {
	proc, err := procfs.NewFS(Dir)
	if err != nil {
		return nil, err
	}
	v4, err4 := read4(proc)
	v6, err6 := read6(proc)
	if errors.Is(err6, fs.ErrNotExist) { // a kernel without IPv6
		err6 = nil
	}
	return slices.Concat(procfs.NetIPSocket(v4), procfs.NetIPSocket(v6)), errors.Join(err4, err6)
}
