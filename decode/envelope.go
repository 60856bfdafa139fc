package decode

import (
	"fmt"
	"time"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/seghas"
	"github.com/covey-epc/covey/trace"
)

// readEnvelope names a message of the group schemes, and the first PDU of a
// bundle. Other bytes are no error, and give an empty rung: the capillary port
// and private IEs are not ours alone, and a leader seals what it sends.
func readEnvelope(link trace.Link, envelope []byte) rung {
	const typeAt = 2
	if len(envelope) <= typeAt || envelope[0] != 1 && envelope[0] != 2 {
		return rung{}
	}
	m, err := group.Parse(envelope)
	old := err != nil && envelope[0] == 1
	if old { // the rounds of version 1 differ only in their content
		m, err = group.Parse(append([]byte{2}, envelope[1:]...))
	}
	if err != nil {
		if link == trace.Capillary {
			return rung{}
		}
		return named("group", group.Type(envelope[typeAt]).String(), nil, "a fragment")
	}
	r := named("group", m.Type.String(), nil)
	r.text += fmt.Sprintf(", scheme %d, round %v", m.Scheme, m.Blocks[0].RID)
	if old {
		r.text += ", version 1"
	}
	if n := relayedItems(m); n > 0 && link != trace.Capillary {
		r.text += fmt.Sprintf(", items %d", n)
	}
	if m.Type == group.TypeBundle && link != trace.Capillary {
		if bundles, _ := new(seghas.Link).Receive(time.Time{}, envelope); len(bundles) > 0 && len(bundles[0].Items) > 0 {
			r.names = append(r.names, Names(link, bundles[0].Items[0].PDU)...)
		}
	}
	return r
}

// relayedItems counts the members' messages in a gateway's NAS-UP or NAS-DOWN.
func relayedItems(m group.Message) (n int) {
	for _, block := range m.Blocks {
		switch m.Type {
		case group.TypeNASUp:
			if up, err := group.ParseNASUp(block.Content); err == nil {
				n += len(up.Uplinks)
			}
		case group.TypeNASDown:
			if down, err := group.ParseNASDown(block.Content); err == nil {
				n += len(down.Downlinks)
			}
		}
	}
	return n
}
