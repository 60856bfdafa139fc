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
	const version, typeAt = 1, 2
	m, err := group.Parse(envelope)
	if err != nil {
		if link == trace.Capillary || len(envelope) <= typeAt || envelope[0] != version {
			return rung{}
		}
		return named("group", group.Type(envelope[typeAt]).String(), nil, "a fragment")
	}
	r := named("group", m.Type.String(), nil)
	r.text += fmt.Sprintf(", scheme %d, round %v", m.Scheme, m.Blocks[0].RID)
	if m.Type == group.TypeBundle && link != trace.Capillary {
		if bundles, _ := new(seghas.Link).Receive(time.Time{}, envelope); len(bundles) > 0 && len(bundles[0].Items) > 0 {
			r.names = append(r.names, Names(link, bundles[0].Items[0].PDU)...)
		}
	}
	return r
}
