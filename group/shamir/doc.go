// Package shamir is the scheme of Lopes and others, "Secret sharing-based authentication and
// key agreement protocol for machine-type communications". An MTC gateway, the paper's leader,
// interpolates its members' shares. It is [group.GrantBased].
//
//	CHALLENGE  Nn, exp, A
//	RESPONSE   y = F(T, "share") mod p            the member at index j has x = j + 1
//	aggregate  S = the value at 0 of the polynomial through the points that answered
//
// The member's proof is its [Share]. The device computes it in [group.GrantExchange.Respond],
// and the MME in [group.GrantExchange.Challenge]. S is computed by Aggregate in
// shamir/shamir.go, and checked by response in serving/block.go. The share of a member that
// attaches alone is checked by [serving.Engine.Response].
//
// In the paper all shares lie on one lasting polynomial, which listeners can recover. Here
// one-time shares define a new one in every round. So repaired, S is a weighted aggregate MAC,
// no stronger than XOR.
//
// # The paper's steps
//
// These are the steps of the mutual authentication and key agreement phase.
//
//   - Step 1, a temporary identity. Device: [device.Session.Receive] answers BEACON with HELLO, a
//     [group.MemberHello] with a one-time pseudonym. It goes only to the MTC gateway.
//   - Step 2, in which members authenticate each other, is left out: it reveals their tokens.
//   - Step 3, AUTH_Gi and the identities. Tier 2: [tier2.Gateway.FromMember] gathers the
//     pseudonyms, and closeRound in tier2/gather.go sends them as a [group.Hello].
//   - Step 4, forwarding to the HSS. Serving: [serving.Engine.FromGateway] looks them up with
//     [serving.GrantCache.Resolve], and sends GRANT-REQUEST only for a page that it lacks.
//   - Step 5, GTK and the MME's token. Home: [home.Group.Grants] answers GRANTS, with a key for
//     each member of the page.
//   - Step 6, the MME's Lagrange component. Serving: in its place,
//     [group.GrantExchange.Challenge] makes a tag A for each member. Tier 2:
//     [tier2.Gateway.FromNetwork] gives each its own.
//   - Step 7, the devices' new components. Device: [group.GrantExchange.Respond] checks A, which
//     is the first half of step 8, and derives [Share] and KASME. Tier 2: respond in
//     tier2/round.go sends S in a [group.Response].
//   - Step 8, checking the secret. Serving: response in serving/block.go interpolates the shares
//     that it expects, compares the two values, parks the keys and sends [group.Result].
//
// Enrolment replaces the registration phase, and the key tree the update of the group's secret
// and key. Package [group] maps both, and what follows a round.
//
// [serving.Engine.Response]: https://pkg.go.dev/github.com/covey-epc/covey/group/serving#Engine.Response
// [device.Session.Receive]: https://pkg.go.dev/github.com/covey-epc/covey/group/device#Session.Receive
// [tier2.Gateway.FromMember]: https://pkg.go.dev/github.com/covey-epc/covey/group/tier2#Gateway.FromMember
// [serving.Engine.FromGateway]: https://pkg.go.dev/github.com/covey-epc/covey/group/serving#Engine.FromGateway
// [serving.GrantCache.Resolve]: https://pkg.go.dev/github.com/covey-epc/covey/group/serving#GrantCache.Resolve
// [home.Group.Grants]: https://pkg.go.dev/github.com/covey-epc/covey/group/home#Group.Grants
// [tier2.Gateway.FromNetwork]: https://pkg.go.dev/github.com/covey-epc/covey/group/tier2#Gateway.FromNetwork
package shamir
