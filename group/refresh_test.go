package group_test

import (
	"encoding/hex"
	"errors"
	"testing"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/internal/check"
)

// The inputs are those of the wire format's vectors, and a separate implementation in Python computed the outputs.
func TestARefreshAnswersOnlyTheChallengeOfItsRequest(t *testing.T) {
	unhex := func(s string) []byte { return check.Must(hex.DecodeString(s)) }
	var (
		kd      = group.RootKey(unhex("d20817bd4b4566d1147d3f68ac623a646a9381c3759e6643d4c3ab014d8b9430"))
		gid     = group.ID(unhex("00f1100102030405"))
		net     = group.LTE(eps.MustPLMN("001/01"))
		nn      = group.Nonce(unhex("303132333435363738393a3b3c3d3e3f"))
		request = group.Refresh{KASME: aka.KASME(unhex("63e690c1535910d296401a6616bba4611d1c63a2d40593347d7188bef2be0493")), Count: 261}
		autn    = aka.AUTN(unhex("70000000742ea05c6cc2c7e7427fa29a"))
	)
	answer, err := request.Respond(kd, net, gid, nn, autn)
	check.NoError(t, err)
	check.Is(t, "RES", hex.EncodeToString(answer.Proof[:]), "9fc7656af6756dcd8aa474cce10dfabc")
	check.Is(t, "KASME", hex.EncodeToString(answer.KASME[:]), "e78b093067c6298c303484516d11c2d3123ccdfe37a79f84102fb69061a967c1")
	check.Is(t, "exp", answer.Expiry, 0x70000000)

	refuses := func(what string, r group.Refresh, net group.Net, autn aka.AUTN) {
		if _, err := r.Respond(kd, net, gid, nn, autn); !errors.Is(err, group.ErrForged) {
			t.Errorf("with %s: %v", what, err)
		}
	}
	refuses("the next COUNT", group.Refresh{KASME: request.KASME, Count: 262}, net, autn)
	refuses("the next key", group.Refresh{KASME: answer.KASME, Count: 261}, net, autn)
	refuses("another network", request, group.LTE(eps.MustPLMN("001/02")), autn)
	for i := range autn {
		altered := autn
		altered[i] ^= 1
		refuses("an altered AUTN", request, net, altered)
	}
}
