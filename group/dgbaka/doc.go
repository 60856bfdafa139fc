// Package dgbaka is DGBAKA, from Zhang and others, "Dynamic Group based Authentication
// Protocol for Machine Type Communications". The first member to arrive makes the MME fetch
// its group's grants. The others authenticate without the HSS, each on its own S1 connection.
// It is [group.GrantBased], and has no MTC gateway.
//
//	Attach Request           HELLO: gid, E
//	Authentication Request   CHALLENGE: Nn, exp, A
//	Authentication Response  Tag(T, "member")
//
// Here gid is the group, E the member's one-time pseudonym, Nn the network's nonce, exp the
// end of the grant, and T the key of this run. There are two proofs, both made from T in
// group/grantexchange.go:
//
//   - The network's is A. The MME computes it in [group.GrantExchange.Challenge], and the device
//     checks it in [group.GrantExchange.Respond].
//   - The member's is [Proof]. The same two functions compute it, and the MME checks it in
//     [serving.Engine.Response], in group/serving/attach.go.
//
// The paper derives its vectors from the group key, which lets any member pose as the network.
// Here every key comes from the member's own KD.
//
// # The paper's steps
//
// Section III.C has the authentication. Its SGSN is our MME, and its HE our HSS.
//
//   - Step 1, the identity request, is not needed in LTE.
//   - Steps 2 and 3, AUTH_G1. Device: [device.Device.Attach] sends HELLO, a [group.MemberHello]
//     with a one-time pseudonym E in place of the identity and its MAC.
//   - Step 4, forwarding to the HE. Serving: [serving.Engine.Attach] looks E up with
//     [serving.GrantCache.Resolve], and sends GRANT-REQUEST if it lacks that page of the group.
//   - Steps 5 and 6, GTK, the vectors and the membership table. Home: [home.Group.Grants] answers
//     GRANTS, with a key from [group.DeriveGrant] for each member of the page.
//   - Step 7, storing them. Serving: [serving.GrantCache.Answer].
//   - Step 8, RAND_H, AUTN'_H and XRES'. Serving: [group.GrantExchange.Challenge] derives T with
//     [group.DeriveRun], and from it the network's proof A, the expected [Proof] and KASME.
//   - Steps 9 and 10, checking MAC_H and sending RES'. Device: [device.Device.Authenticate] calls
//     [group.GrantExchange.Respond], which checks A, and derives [Proof] and KASME.
//   - Step 11, comparing RES' with XRES'. Serving: [serving.Engine.Response].
//   - Step 12, the result, is the standard Security Mode Command.
//
// Later members skip steps 4 to 7. Enrolment replaces section III.B, the distribution of GAK,
// and the key tree replaces III.D, its update. Package [group] maps both.
//
// [serving.Engine.Response]: https://pkg.go.dev/github.com/covey-epc/covey/group/serving#Engine.Response
// [device.Device.Attach]: https://pkg.go.dev/github.com/covey-epc/covey/group/device#Device.Attach
// [serving.Engine.Attach]: https://pkg.go.dev/github.com/covey-epc/covey/group/serving#Engine.Attach
// [serving.GrantCache.Resolve]: https://pkg.go.dev/github.com/covey-epc/covey/group/serving#GrantCache.Resolve
// [home.Group.Grants]: https://pkg.go.dev/github.com/covey-epc/covey/group/home#Group.Grants
// [serving.GrantCache.Answer]: https://pkg.go.dev/github.com/covey-epc/covey/group/serving#GrantCache.Answer
// [device.Device.Authenticate]: https://pkg.go.dev/github.com/covey-epc/covey/group/device#Device.Authenticate
package dgbaka
