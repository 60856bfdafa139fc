package localuser

import (
	"encoding/binary"
	"errors"
	"math"
	"net"
	"net/netip"
	"slices"
	"strconv"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// isLocal asks the routing table, which also knows whole prefixes that are local.
func isLocal(addr netip.Addr) (bool, error) {
	if addr.IsLoopback() || addr.IsUnspecified() {
		return true, nil
	}
	routes, err := netlink.RouteGetWithOptions(addr.AsSlice(), &netlink.RouteGetOptions{OifIndex: zoneIndex(addr)})
	if errors.Is(err, unix.ENETUNREACH) || errors.Is(err, unix.EHOSTUNREACH) {
		return false, nil
	}
	return slices.ContainsFunc(routes, func(r netlink.Route) bool { return r.Type == unix.RTN_LOCAL }), err
}

func zoneIndex(addr netip.Addr) int {
	if addr.Zone() == "" {
		return 0
	}
	if i, err := net.InterfaceByName(addr.Zone()); err == nil {
		return i.Index
	}
	index, _ := strconv.Atoi(addr.Zone())
	return index
}

func tcpSockets(p pair) ([]socket, error) {
	// For a connection that is gone, the kernel returns whoever listens on its port.
	if found := keep(lookUp(unix.IPPROTO_TCP, p.theirs, p.ours), p.connects); len(found) > 0 {
		return found, nil
	}
	found, err := onPort(unix.IPPROTO_TCP, p.theirs.Port())
	return keep(found, p.connects), err
}

func udpSockets(p pair) ([]socket, error) {
	if !p.ours.Addr().IsUnspecified() {
		// For UDP, Linux takes the ends of a datagram.
		if found := keep(lookUp(unix.IPPROTO_UDP, p.ours, p.theirs), p.reaches); len(found) > 0 {
			return found, nil
		}
	}
	found, err := onPort(unix.IPPROTO_UDP, p.theirs.Port())
	return keep(found, p.reaches), err
}

func keep(all []socket, wanted func(socket) bool) []socket {
	return slices.DeleteFunc(all, func(s socket) bool { return !wanted(s) })
}

// lookUp returns the socket that the kernel's hash table has for two addresses.
// It misses one that is bound to a device, and all where there is no sock_diag.
func lookUp(protocol uint8, source, destination netip.AddrPort) []socket {
	r := diagRequest{Family: unix.AF_INET6, Protocol: protocol, ID: newDiagID(source, destination)}
	if source.Addr().Is4() {
		r.Family = unix.AF_INET
	}
	found, _ := r.send(0) // after a failure, onPort searches
	return found
}

// onPort returns at least the sockets that are bound to a port.
func onPort(protocol uint8, port uint16) (all []socket, err error) {
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		r := diagRequest{Family: family, Protocol: protocol, States: math.MaxUint32}
		binary.BigEndian.PutUint16(r.ID.SourcePort[:], port)
		found, err := r.send(unix.NLM_F_DUMP)
		if err != nil {
			return procSockets(protocol)
		}
		all = append(all, found...)
	}
	return all, nil
}

// The structures of sock_diag(7). Package netlink has only a search of every socket.
type (
	diagID struct {
		SourcePort, DestinationPort [2]byte
		Source, Destination         [16]byte
		Interface                   uint32
		Cookie                      uint64
	}

	diagRequest struct {
		Family, Protocol uint8
		_                [2]byte
		States           uint32
		ID               diagID
	}

	diagAnswer struct {
		Family, State uint8
		_             [2]byte
		ID            diagID
		_             [12]byte
		UID, Inode    uint32
	}
)

func newDiagID(source, destination netip.AddrPort) diagID {
	const anyCookie = math.MaxUint64
	id := diagID{Interface: uint32(max(zoneIndex(source.Addr()), zoneIndex(destination.Addr()))), Cookie: anyCookie}
	binary.BigEndian.PutUint16(id.SourcePort[:], source.Port())
	binary.BigEndian.PutUint16(id.DestinationPort[:], destination.Port())
	copy(id.Source[:], source.Addr().AsSlice())
	copy(id.Destination[:], destination.Addr().AsSlice())
	return id
}

func (r diagRequest) send(flags int) ([]socket, error) {
	body, err := binary.Append(nil, binary.NativeEndian, r)
	if err != nil {
		return nil, err
	}
	request := nl.NewNetlinkRequest(nl.SOCK_DIAG_BY_FAMILY, flags)
	request.AddRawData(body)
	answers, err := request.Execute(unix.NETLINK_SOCK_DIAG, nl.SOCK_DIAG_BY_FAMILY)
	if err != nil {
		return nil, err
	}
	found := make([]socket, len(answers))
	for i, b := range answers {
		var a diagAnswer
		if _, err := binary.Decode(b, binary.NativeEndian, &a); err != nil {
			return nil, err
		}
		found[i] = socket{
			local: a.address(a.ID.Source, a.ID.SourcePort), remote: a.address(a.ID.Destination, a.ID.DestinationPort),
			uid: a.UID, held: a.Inode != 0, open: isOpen(a.State),
		}
	}
	return found, nil
}

func (a diagAnswer) address(ip [16]byte, port [2]byte) netip.AddrPort {
	addr := netip.AddrFrom16(ip).Unmap()
	if a.Family == unix.AF_INET {
		addr = netip.AddrFrom4([4]byte(ip[:]))
	}
	return netip.AddrPortFrom(addr, binary.BigEndian.Uint16(port[:]))
}

func isOpen(state uint8) bool {
	return state == netlink.TCP_ESTABLISHED || state == netlink.TCP_SYN_RECV
}
