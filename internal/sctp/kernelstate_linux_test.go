//go:build interop

package sctp

import (
	"net/netip"
	"testing"

	ksctp "github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"

	"github.com/covey-epc/covey/internal/check"
)

// These ask the kernel about an association, so that tests can wait for its state.

func askKernel[T any](c *kernelConn, option int, value *T) error {
	return c.sock.control(func(fd int) error { return getOption(fd, ksctp.SOL_SCTP, option, value) })
}

func (c *kernelConn) ended() bool {
	var status ksctp.Status
	return askKernel(c, ksctp.SCTP_STATUS, &status) != nil || status.State <= kernelClosed
}

func (c *kernelConn) stalled() bool {
	writable := 0
	err := c.sock.control(func(fd int) (err error) {
		writable, err = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}, 0)
		return err
	})
	var status ksctp.Status
	return err == nil && writable == 0 && askKernel(c, ksctp.SCTP_STATUS, &status) == nil && status.RWND < floodSize
}

func (c *kernelConn) pathIsActive(to netip.Addr) bool {
	const active = 2 // Linux's SCTP_ACTIVE, which ishidawataru/sctp numbers differently
	var info ksctp.PeerAddrinfo
	copy(info.Address[:], kernelAddr(c.remote.Port(), to).ToRawSockAddrBuf())
	return askKernel(c, ksctp.SCTP_GET_PEER_ADDR_INFO, &info) == nil && info.State == active
}

func (c *kernelConn) controlChunksReceived(t *testing.T) uint64 {
	t.Helper()
	const getAssocStats = 112
	var stats struct { // Linux's sctp_assoc_stats
		_           [8 + 128 + 14*8]byte
		ictrlchunks uint64
	}
	check.NoError(t, askKernel(c, getAssocStats, &stats))
	return stats.ictrlchunks
}
