package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// maxFrame is the largest snapshot length that tcpdump and Wireshark use.
const maxFrame = 1 << 18

// packetFile returns the next frame, which is valid until the next call. It
// returns io.EOF only between frames.
type packetFile func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error)

// The pcapng blocks whose lengths need checking.
const (
	blockSection   = 0x0a0d0d0a
	blockInterface = 1
	blockPacket    = 2
	blockSimple    = 3
	blockEnhanced  = 6
)

func openPacketFile(r io.Reader) (packetFile, error) {
	in := bufio.NewReaderSize(r, 2*maxFrame)
	magic, err := in.Peek(4)
	if err != nil {
		return nil, fmt.Errorf("file header: %w", truncated(err))
	}
	open := openPcap
	if be.Uint32(magic) == blockSection {
		open = openPcapng
	}
	file, err := open(in)
	if err != nil {
		return nil, fmt.Errorf("not a pcap or pcapng file: %w", truncated(err))
	}
	return file, nil
}

func truncated(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return ErrTruncated
	}
	return err
}

func openPcap(in *bufio.Reader) (packetFile, error) {
	r, err := pcapgo.NewReader(in)
	if err != nil {
		return nil, err
	}
	r.SetSnaplen(maxFrame) // pcapgo allocates what the file claims
	return func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error) {
		frame, info, err := r.ZeroCopyReadPacketData()
		if !errors.Is(err, io.EOF) || info.CaptureLength > 0 {
			err = truncated(err)
		}
		return frame, info, r.LinkType(), err
	}, nil
}

func openPcapng(in *bufio.Reader) (file packetFile, err error) {
	defer damaged(&err)
	r, err := pcapgo.NewNgReader(&blockChecker{in: in}, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	if err != nil {
		return nil, err
	}
	return func() (frame []byte, info gopacket.CaptureInfo, link layers.LinkType, err error) {
		defer damaged(&err)
		frame, info, err = r.ReadPacketData()
		if err != nil {
			return nil, info, 0, err
		}
		iface, err := r.Interface(info.InterfaceIndex)
		return frame, info, iface.LinkType, err
	}, nil
}

// damaged turns a panic into an error: pcapgo trusts the options in pcapng blocks.
func damaged(err *error) {
	if p := recover(); p != nil {
		*err = fmt.Errorf("damaged pcapng block: %v", p)
	}
}

// blockChecker passes on a pcapng file one whole block at a time. On its own
// pcapgo allocates any length that a block claims, and can take a file that
// ends within a block for a complete one.
type blockChecker struct {
	in      *bufio.Reader
	order   binary.ByteOrder
	left    int // of the current block
	headers int // bytes of the blocks that pcapgo keeps
}

func (c *blockChecker) Read(p []byte) (int, error) {
	for c.left == 0 {
		if err := c.nextBlock(); err != nil {
			return 0, err
		}
	}
	n, err := c.in.Read(p[:min(len(p), c.left)])
	c.left -= n
	return n, err
}

func (c *blockChecker) nextBlock() error {
	b, err := c.in.Peek(12)
	if len(b) == 0 {
		return err
	} else if err != nil {
		return truncated(err)
	}
	if be.Uint32(b) == blockSection {
		c.order = binary.ByteOrder(binary.LittleEndian)
		if b[8] == 0x1a {
			c.order = be
		}
	}
	kind, size := c.order.Uint32(b), c.order.Uint32(b[4:])
	if size < 12 || size > uint32(c.in.Size()) {
		return fmt.Errorf("pcapng block of %d bytes", size)
	}
	b, err = c.in.Peek(int(size))
	if err != nil {
		return truncated(err)
	}
	lengthAt := 20
	switch kind {
	case blockSection, blockInterface:
		c.headers += len(b)
		if c.headers > maxHeld {
			return errors.New("too many pcapng sections and interfaces")
		}
		c.left = len(b)
		return nil
	case blockSimple:
		lengthAt = 8
	case blockPacket, blockEnhanced:
	default:
		_, err = c.in.Discard(len(b))
		return err
	}
	if len(b) < lengthAt+8 || c.order.Uint32(b[lengthAt:]) > maxFrame {
		return errors.New("pcapng packet block with an impossible length")
	}
	c.left = len(b)
	return nil
}
