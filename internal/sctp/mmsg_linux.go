package sctp

import (
	"bytes"
	"encoding/binary"
	"sync"
	"unsafe"

	ksctp "github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"
)

var native = binary.NativeEndian

// mmsgs is room for the messages of one recvmmsg(2) or sendmmsg(2). It is lent
// for that call alone, so that an idle association holds no buffer.
type mmsgs struct {
	headers [mmsgCount]struct {
		unix.Msghdr
		length uint32
	}
	vectors [mmsgCount]unix.Iovec
	infos   [mmsgCount]sndRcvInfo
	buffers [mmsgCount][4 << 10]byte // a longer message comes in parts
}

const mmsgCount = 64

// sndRcvInfo is the control message of RFC 6458 5.3.2.
type sndRcvInfo struct {
	unix.Cmsghdr
	ksctp.SndRcvInfo
}

const infoLen = int(unsafe.Sizeof(sndRcvInfo{}))

var spareMmsgs = sync.Pool{New: func() any { return new(mmsgs) }}

func (m *mmsgs) point(i int, data []byte) {
	m.vectors[i].Base = &data[0]
	m.vectors[i].SetLen(len(data))
	h := &m.headers[i].Msghdr
	*h = unix.Msghdr{Iov: &m.vectors[i], Iovlen: 1, Control: (*byte)(unsafe.Pointer(&m.infos[i]))}
	h.SetControllen(infoLen)
}

func (m *mmsgs) call(trap uintptr, fd, count, flags int) (int, error) {
	n, _, errno := unix.Syscall6(trap, uintptr(fd), uintptr(unsafe.Pointer(&m.headers)), uintptr(count), uintptr(flags), 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

// networkOrder turns a PPID to or from the form in which the kernel passes it on.
func networkOrder(ppid uint32) uint32 {
	var b [4]byte
	native.PutUint32(b[:], ppid)
	return be.Uint32(b[:])
}

// sendSome sends at least the first message, or fails. With more, the kernel holds
// them back until another follows.
func sendSome(fd int, messages []Message, more bool) (int, error) {
	m := spareMmsgs.Get().(*mmsgs)
	defer spareMmsgs.Put(m)
	messages = messages[:min(len(messages), mmsgCount)]
	for i, message := range messages {
		m.point(i, message.Data)
		m.infos[i] = sndRcvInfo{
			unix.Cmsghdr{Level: ksctp.SOL_SCTP, Type: ksctp.SCTP_CMSG_SNDRCV},
			ksctp.SndRcvInfo{Stream: message.Stream, PPID: networkOrder(message.PPID)},
		}
		m.infos[i].SetLen(infoLen)
	}
	flags := unix.MSG_NOSIGNAL
	if more {
		flags |= unix.MSG_MORE
	}
	return m.call(unix.SYS_SENDMMSG, fd, len(messages), flags)
}

// part is what one recvmsg(2) returns. Without Data, it is the end of reading.
type part struct {
	Message
	flags int32
}

// receiveSome reads at least one part, or fails. The parts are the caller's.
func receiveSome(fd int) ([]part, error) {
	m := spareMmsgs.Get().(*mmsgs)
	defer spareMmsgs.Put(m)
	for i := range mmsgCount {
		m.point(i, m.buffers[i][:])
	}
	n, err := m.call(unix.SYS_RECVMMSG, fd, mmsgCount, 0)
	parts := make([]part, n)
	for i, h := range m.headers[:n] {
		p := &parts[i]
		p.Data, p.flags = bytes.Clone(m.buffers[i][:h.length]), h.Flags
		if int(h.Controllen) >= infoLen {
			p.Stream, p.PPID = m.infos[i].Stream, networkOrder(m.infos[i].PPID)
		}
	}
	return parts, err
}
