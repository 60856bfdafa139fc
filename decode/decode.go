// Package decode prints a capture as a ladder, through the project's own codecs.
package decode

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/covey-epc/covey/internal/capture"
	"github.com/covey-epc/covey/trace"
)

// Ladder reads a pcap or pcapng file from r and writes one line for each
// message: the packet's number, the seconds since the first message, the source,
// the destination, the protocol, the message's name and its main facts. It
// never prints a key.
//
// Messages of protocols that have no codec here are listed as skipped. One of
// ours that cannot be read is listed too, and the ladder goes on; the error
// then names the first such packet.
func Ladder(w io.Writer, r io.Reader) error {
	in, err := capture.NewReader(r)
	if err != nil {
		return err
	}
	l := ladder{out: bufio.NewWriter(w), devices: newTracker()}
	for err == nil {
		var m capture.Message
		m, err = in.Next()
		if err == nil {
			err = l.print(m)
		}
	}
	if errors.Is(err, io.EOF) {
		err = l.out.Flush()
	} else {
		_ = l.out.Flush() // err says more than a second failure would
	}
	if l.unreadable > 1 {
		l.first = fmt.Errorf("%w (and %d more messages cannot be read)", l.first, l.unreadable-1)
	}
	if n := in.Skipped(); n > 0 {
		err = errors.Join(err, fmt.Errorf("%d packets or messages are incomplete in the capture", n))
	}
	return errors.Join(l.first, err)
}

type ladder struct {
	out        *bufio.Writer
	devices    *tracker
	start      time.Time
	first      error
	unreadable int
}

func (l *ladder) read(m capture.Message) []rung {
	switch m.Protocol {
	case capture.S1AP:
		return []rung{l.devices.readS1AP(m)}
	case capture.X2AP:
		return []rung{readX2AP(m.Data)}
	case capture.Diameter:
		return []rung{readDiameter(m.Data)}
	case capture.GTPC:
		return readGTP(m.Data)
	case capture.RADIUS:
		return []rung{readRADIUS(m.Data)}
	case capture.HTTP2:
		return []rung{{protocol: m.Protocol.String(), text: "skipped (the whole connection)"}}
	}
	switch {
	case m.Src.Port() == capture.CapillaryPort || m.Dst.Port() == capture.CapillaryPort:
		if r := readEnvelope(trace.Capillary, m.Data); r.names != nil {
			return []rung{r}
		}
	case m.Src.Port() == capture.BackhaulPort || m.Dst.Port() == capture.BackhaulPort:
		return []rung{{protocol: "group", text: fmt.Sprintf("sealed (%d octets)", len(m.Data))}}
	}
	return []rung{skipped(m.Protocol.String(), m.Data)}
}

func (l *ladder) print(m capture.Message) error {
	if l.start.IsZero() {
		l.start = m.Time
	}
	for _, r := range l.read(m) {
		if r.err != nil {
			l.unreadable++
			if l.first == nil {
				l.first = fmt.Errorf("packet %d: %w", m.Packet, r.err)
			}
			r.text = join(r.text, "UNREADABLE: "+r.err.Error())
		}
		_, err := fmt.Fprintf(l.out, "%5d %10.6f  %-17v > %-17v %-8s %s\n",
			m.Packet, m.Time.Sub(l.start).Seconds(), m.Src, m.Dst, r.protocol, strings.Map(printable, r.text))
		if err != nil {
			return err
		}
	}
	return nil
}

// printable keeps a peer's bytes from breaking a line or driving a terminal.
func printable(r rune) rune {
	if r < ' ' || r > '~' {
		return '?'
	}
	return r
}
