package localuser

import (
	"errors"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// procSelf has the tables of our network namespace, even where /proc/net is hidden.
const procSelf = "/proc/self"

// procSockets returns every socket of TCP or UDP.
func procSockets(protocol uint8) ([]socket, error) {
	proc, err := procfs.NewFS(procSelf)
	if err != nil {
		return nil, err
	}
	var v4, v6 procfs.NetIPSocket
	if protocol == unix.IPPROTO_TCP {
		v4, v6, err = bothFamilies(proc.NetTCP, proc.NetTCP6) //nolint:staticcheck // its successor is sock_diag, which is missing here
	} else {
		v4, v6, err = bothFamilies(proc.NetUDP, proc.NetUDP6)
	}
	var all []socket
	for _, s := range slices.Concat(v4, v6) {
		all = append(all, socket{
			local: addrPort(s.LocalAddr, s.LocalPort), remote: addrPort(s.RemAddr, s.RemPort),
			uid: uint32(s.UID), held: s.Inode != 0, open: isOpen(uint8(s.St)),
		})
	}
	return all, err
}

func bothFamilies[T procfs.NetTCP | procfs.NetUDP](read4, read6 func() (T, error)) (v4, v6 procfs.NetIPSocket, err error) {
	table4, err4 := read4()
	table6, err6 := read6()
	if errors.Is(err6, fs.ErrNotExist) { // a kernel without IPv6
		err6 = nil
	}
	return procfs.NetIPSocket(table4), procfs.NetIPSocket(table6), errors.Join(err4, err6)
}

func addrPort(ip net.IP, port uint64) netip.AddrPort {
	addr, _ := netip.AddrFromSlice(ip)
	return netip.AddrPortFrom(addr.Unmap(), uint16(port))
}

// sctpSockets reads the kernel's table, since its module sctp_diag is seldom loaded.
func sctpSockets(p pair) ([]socket, error) {
	table, err := os.ReadFile(procSelf + "/net/sctp/assocs")
	return findAssociations(string(table), p), err
}

// The columns of /proc/net/sctp/assocs. The local addresses are followed by "<->" and the remote ones.
const (
	columnUID = 9 + iota
	columnInode
	columnLocalPort
	columnRemotePort
	columnAddresses
)

// findAssociations returns the peer's ends of p. One that is not yet accepted shows its listener.
func findAssociations(table string, p pair) (found []socket) {
	theirPort, ourPort := strconv.Itoa(int(p.theirs.Port())), strconv.Itoa(int(p.ours.Port()))
	for line := range strings.Lines(table) {
		f := strings.Fields(line)
		arrow := slices.Index(f, "<->")
		if arrow < columnAddresses || f[columnLocalPort] != theirPort || f[columnRemotePort] != ourPort {
			continue
		}
		if lists(f[columnAddresses:arrow], p.theirs) && lists(f[arrow:], p.ours) {
			uid, err := strconv.ParseUint(f[columnUID], 10, 32)
			found = append(found, socket{uid: uint32(uid), held: err == nil && f[columnInode] != "0"})
		}
	}
	return found
}

// lists reports whether one of the fields is the address of a. A star marks the primary one.
func lists(fields []string, a netip.AddrPort) bool {
	return slices.ContainsFunc(fields, func(field string) bool {
		addr, err := netip.ParseAddr(strings.TrimPrefix(field, "*"))
		return err == nil && covers(plain(a), netip.AddrPortFrom(addr.Unmap(), a.Port()))
	})
}
