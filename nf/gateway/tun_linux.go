package gateway

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// createTUN makes a device that lasts until it is closed, or opens one that exists.
func createTUN(name string) (*os.File, error) {
	const path = "/dev/net/tun"
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if errors.Is(err, unix.ENODEV) { // the kernel has no driver
		err = errors.ErrUnsupported
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), path), nil
}

// configureTUN gives the device the gateway's address in each pool, and so the routes.
func configureTUN(name string, mtu int, pools []*pool, log *slog.Logger) error {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return err
	}
	err = errors.Join(netlink.LinkSetMTU(link, mtu), netlink.LinkSetUp(link))
	if errors.Is(err, fs.ErrPermission) {
		log.Info("using the TUN device as it was set up", "tun", name)
		return nil
	}
	if err != nil {
		return err
	}
	for _, p := range pools {
		network := &net.IPNet{IP: p.gateway.AsSlice(), Mask: net.CIDRMask(p.prefix.Bits(), p.gateway.BitLen())}
		err := netlink.AddrReplace(link, &netlink.Addr{IPNet: network, Flags: unix.IFA_F_NODAD})
		if err != nil && p.gateway.Is6() { // many containers have IPv6 turned off
			log.Warn("the TUN device takes no IPv6, so IPv6 data will not pass", "tun", name, "error", err)
		} else if err != nil {
			return fmt.Errorf("address %v: %w", network, err)
		}
	}
	return nil
}
