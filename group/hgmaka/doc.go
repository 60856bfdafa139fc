// Package hgmaka is HGMAKA, from Roychoudhury and others, "Hierarchical Group Based Mutual
// Authentication and Key Agreement for Machine Type Communication in LTE and Future 5G
// Networks". An MTC gateway XORs its members' tags, and the HSS answers a whole block with
// ordinary EPS vectors, so the card itself checks every attempt. It is [group.VectorBased].
//
//	HELLO      h = Tag(KD, "hello", C)            XORed; the HSS checks it
//	CHALLENGE  Nn, AUTN                           for RAND = Tag(Nn, "rand", C)
//	RESPONSE   Tag(KASME, "member", C, RES)       XORed; the MME checks it
//
// The member's proof is [Proof]. The device computes it in Respond, and the MME in Challenge,
// both in this package. The aggregate is checked by response in serving/block.go, and the
// proof of a member that attaches alone by [serving.Engine.Response].
//
// The paper's network proves only the group key, so any member can pose as it. Here it proves
// K, with a RAND that covers the member's own nonce.
//
// # The paper's steps
//
// Tier 1 is the device, Tier 2 the MTC gateway, and Tier 3 the S1 gateway. Section 6.1 is the
// Aggregate Generation Phase:
//
//   - Step 1, the request and its two MACs. Device: [device.Session.Receive] answers BEACON with
//     HELLO, a [group.MemberHello]. The MAC for the HSS is h, from [group.HomeSide.HelloTag].
//     That under the group key is the trailer of [group.Filtered].
//   - Step 2, the first aggregate. Tier 2: [tier2.Gateway.FromMember] checks the trailer, and
//     closeRound in tier2/gather.go sends a [group.Hello] with the XOR of the tags.
//   - Step 3, the second aggregate. Tier 3 only packs blocks together, in nf/s1gw. It
//     never merges their tags, so a bad MTC gateway fails only its own block.
//
// Section 6.2 is the Group Authentication and Key Agreement Phase. The paper has two steps 2.
//
//   - Step 1, forwarding to the HSS. Serving: [serving.Engine.FromGateway] leads to
//     VECTOR-REQUEST.
//   - Step 2 at the HSS, checking the aggregate MAC and making the Group Key Index. Home:
//     [home.Group.Order] checks the XOR, and [home.Order.Fill] makes each member's vector for
//     VECTORS.
//   - Step 2 at the MME, the challenge. Serving: [serving.Engine.Answer] keeps the expected
//     proofs and sends a [group.Challenge]. Tier 2: [tier2.Gateway.FromNetwork] gives each member
//     its item.
//   - Step 3, authenticating the HSS and answering. Device: in Respond the card checks AUTN, and
//     KASME and [Proof] follow. Tier 2: respond in tier2/round.go sends a [group.Response] with
//     the XOR of the proofs.
//   - Step 4, checking the aggregate RES. Serving: response in serving/block.go parks the keys
//     and sends [group.Result].
//
// The paper has no step for an aggregate that fails, nor for the attach that follows a round.
// Package [group] maps both, and enrolment.
//
// [serving.Engine.Response]: https://pkg.go.dev/github.com/covey-epc/covey/group/serving#Engine.Response
// [device.Session.Receive]: https://pkg.go.dev/github.com/covey-epc/covey/group/device#Session.Receive
// [tier2.Gateway.FromMember]: https://pkg.go.dev/github.com/covey-epc/covey/group/tier2#Gateway.FromMember
// [serving.Engine.FromGateway]: https://pkg.go.dev/github.com/covey-epc/covey/group/serving#Engine.FromGateway
// [home.Group.Order]: https://pkg.go.dev/github.com/covey-epc/covey/group/home#Group.Order
// [home.Order.Fill]: https://pkg.go.dev/github.com/covey-epc/covey/group/home#Order.Fill
// [serving.Engine.Answer]: https://pkg.go.dev/github.com/covey-epc/covey/group/serving#Engine.Answer
// [tier2.Gateway.FromNetwork]: https://pkg.go.dev/github.com/covey-epc/covey/group/tier2#Gateway.FromNetwork
package hgmaka
