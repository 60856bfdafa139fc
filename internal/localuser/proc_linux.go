package localuser

import (
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/covey-epc/covey/internal/procnet"
)

// procSockets returns every socket of TCP or UDP.
func procSockets(protocol uint8) ([]socket, error) {
	read := procnet.UDP
	if protocol == unix.IPPROTO_TCP {
		read = procnet.TCP
	}
	table, err := read()
	var all []socket
	for _, s := range table {
		all = append(all, socket{
			local: addrPort(s.LocalAddr, s.LocalPort), remote: addrPort(s.RemAddr, s.RemPort),
			uid: uint32(s.UID), held: s.Inode != 0, open: isOpen(uint8(s.St)),
		})
	}
	return all, err
}

func addrPort(ip net.IP, port uint64) netip.AddrPort {
	addr, _ := netip.AddrFromSlice(ip)
	return netip.AddrPortFrom(addr.Unmap(), uint16(port))
}

// sctpSockets reads the kernel's table, since its module sctp_diag is seldom loaded.
func sctpSockets(p pair) ([]socket, error) {
	table, err := os.ReadFile(procnet.Dir + "/net/sctp/assocs")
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
