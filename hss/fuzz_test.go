package hss

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/hgmaka"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/internal/check"
)

// Each envelope from a peer is answered, and leaves the HSS serving. Genuine
// ones are spliced, since their group and keys differ from run to run.
func FuzzEnvelopes(f *testing.F) {
	mme := newRig(f, 2, "g").start().peer("mme.localdomain")
	m := mme.enrolAll(1)[0]
	genuine := [][]byte{group.Encode(hgmaka.ID, group.RID{}, group.VectorRequest{Group: m.Group, Net: lte, Entries: []group.Entry{m.entry()}, Tags: []group.Tag{{}}})}
	for _, body := range []group.Body{group.Enrol{IMSI: imsi(1)}, m.proof, m.grantRequest(), m.pathRequest(), group.FilterRequest{Group: m.Group}} {
		genuine = append(genuine, group.Encode(group.Common, group.RID{}, body))
	}
	for i := range genuine {
		f.Add(uint8(i), uint8(20), []byte{}, false)
	}
	f.Fuzz(func(t *testing.T, which, offset uint8, splice []byte, cut bool) {
		envelope := slices.Clone(genuine[int(which)%len(genuine)])
		at := int(offset) % len(envelope)
		copy(envelope[at:], splice)
		if cut {
			envelope = append(envelope[:at], splice...)
		}
		err := mme.ask(&s6a.EnvelopeRequest{Envelope: envelope}, new(s6a.EnvelopeAnswer))
		if errors.Is(err, diameter.ErrTimeout) || errors.Is(err, diameter.ErrNoPeer) {
			t.Fatal(err)
		}
		_, err = mme.air(s6a.AIR{IMSI: imsi(1)})
		check.NoError(t, err)
	})
}

// storedState is a session that has only a group's state.
type storedState struct {
	store.Session
	state store.State
}

func (s storedState) LoadState(context.Context, store.GroupID, uint64) (store.State, error) {
	return s.state, nil
}

// The stored state of a group is read whole, or not at all.
func FuzzGroupState(f *testing.F) {
	f.Add([]byte(`{"format":1,"rekeys":2,"holders":[{"node":{"Host":"a"},"net":"AQDxEA==","keys":"2030-01-01T00:00:00Z","ind":3}]}`),
		uint32(1), []byte{3: 1, nodeSize + 3: 2, 2*nodeSize - 1: 0})
	f.Add([]byte(`{"format":1}`), uint32(1), []byte{3: 1})
	f.Fuzz(func(t *testing.T, head []byte, part uint32, nodes []byte) {
		stored := store.State{Version: 1, Epoch: 1, Parts: map[uint32][]byte{part: nodes}}
		stored.Parts[headerPart] = head
		turn := &turn{groupWorker: &groupWorker{Server: &Server{session: storedState{state: stored}}}, group: store.Group{Depth: 1}}
		if err := turn.load(); (err == nil) != (turn.version == 1) || (err == nil) != (turn.tree != nil) {
			t.Fatalf("version %d is loaded with the error %v", turn.version, err)
		} else if err == nil {
			turn.tree.Filter()
		}
	})
}
