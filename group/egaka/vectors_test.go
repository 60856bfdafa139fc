package egaka

import (
	"bytes"
	"encoding/hex"
	"iter"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eap"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/home"
	"github.com/covey-epc/covey/internal/check"
)

func unhex(s string) []byte { return check.Must(hex.DecodeString(s)) }

// The HSS, the server and the station each do their part, with the inputs of the manual.
func TestDocumentedVectors(t *testing.T) {
	_, documented, _ := strings.Cut(string(check.Must(os.ReadFile("../../docs/reference/wifi.md"))), "```vectors\n")
	documented, _, _ = strings.Cut(documented, "```")
	s := home.Subscriber{
		IMSI: eps.MustIMSI("001010000000001"), GroupID: group.ID(unhex("00f1100102030405")), Slot: 258,
		KD: group.RootKey(unhex("d20817bd4b4566d1147d3f68ac623a646a9381c3759e6643d4c3ab014d8b9430")),
	}
	now := group.Expiry(0x70000000).Time().Add(-time.Hour)
	s.EnrolledAt = now
	nd, nn := unhex("202122232425262728292a2b2c2d2e2f"), unhex("303132333435363738393a3b3c3d3e3f")

	state := device.State{IMSI: s.IMSI, KD: s.KD, EnrolledAt: now, Membership: group.Membership{Group: s.GroupID, Slot: s.Slot, Depth: 9}}
	member := device.New(aka.NewCard(s.IMSI, aka.Credentials{}, 0), state, device.Config{Random: bytes.NewReader(nd)})
	station := NewAttempt(now, member, PeerConfig{Realm: "wlan.example", Random: bytes.NewReader(bytes.Repeat([]byte{0x22}, 32))})
	server := NewServer[int](Limits{Grants: 300, Waiting: 1, Requests: 1}, bytes.NewReader(append(nn, bytes.Repeat([]byte{0x11}, 32)...)))
	server.Realms, server.Name = eap.Realms{"wlan.example"}, group.ServerNamed("AAA.example")

	server.Start(now, 0, station.Identity(), "hall")
	request := server.Requests()[0]
	grants := check.Must(hssOf(now, s).Grants(request.fetch.Request, server.Name))
	step := server.Answer(now, request, [][]byte{common(grants)}, nil)[0]
	run := step.Run.open.key
	response := check.Must(station.Respond(now, eap.Packet{Data: step.Envelope})).Data
	keys := step.Run.Receive(now, response).Keys

	var got strings.Builder
	for _, v := range []struct {
		name  string
		value []byte
	}{
		{"KP", grants.Grants[0].KP[:]}, {"KS", grants.Grants[0].KS[:]}, {"identity", []byte(station.Identity())}, {"T", run[:]},
		{"CHALLENGE", step.Envelope}, {"RESPONSE", response}, {"MSK", keys.MSK[:]},
	} {
		got.WriteString(v.name + hex.EncodeToString(v.value))
	}
	check.Is(t, "the vectors", got.String(), strings.Join(strings.Fields(documented), ""))
}

func hssOf(now time.Time, s home.Subscriber) *home.Group {
	members := func(group.Page) iter.Seq[home.Subscriber] { return slices.Values([]home.Subscriber{s}) }
	stored := home.Stored{ID: s.GroupID, Pages: 2, Members: members}
	return check.Must(home.New(home.Config{GrantLifetime: time.Hour})).Group(now, stored)
}
