// Package egaka is EG-AKA, from Jiang and others, "EAP-Based Group Authentication and Key
// Agreement Protocol for Machine-Type Communications". It is the scheme for Wi-Fi: an EAP
// method in which an AAA server that holds a member's grant runs X25519 with it, without the
// HSS. So it is grant-based, but it ends in an MSK and is no [group.Scheme]. It has no MTC
// gateway, and this package has both the device's side and the serving side.
//
//	identity    cv2.base64url(gid || E)@realm
//	CHALLENGE   Nn, exp, Y, L(ap), L(server), Tag(T, "eap network", Y, ap)
//	RESPONSE    X, Tag(M, "member")
//
//	KS  = F(KD, "grant", net, gid, exp, server)
//	T   = F(KS, "run", C, exp, Nn)
//	M   = F(T, "eap key", Y, ap, X, Z)
//	MSK = F(M, "msk", 1) || F(M, "msk", 2)
//
// Both ends compute the member's proof with agree in egaka/egaka.go. The device sends it from
// [Attempt.Respond], and the server checks it in [Run.Receive].
//
// The paper's server does not sign its ECDH value, and its members prove only a group key.
// Here both proofs rest on the member's own grant and cover both values.
// docs/reference/wifi.md specifies every byte.
//
// # The paper's steps
//
// Section 3.2 is Authentication Data Distribution:
//
//   - Steps 1 and 2 are the access point's ordinary EAP-Request/Identity.
//   - Step 3, AUTH_G1. Device: [NewAttempt] draws a one-time pseudonym E, for [Attempt.Identity].
//   - Step 4, the request to the HSS. Serving: [Server.Start] looks E up with
//     [serving.GrantCache.Resolve]. If it lacks that page of the group, [Server.Requests] has a
//     GRANT-REQUEST.
//   - Steps 5 and 6, GTK and the temporary index table. Home: [home.Group.Grants] answers GRANTS,
//     with a key for each member of the page.
//   - Step 7, storing them. Serving: [Server.Answer].
//
// Section 3.3 is Mutual Authentication and Key Agreement:
//
//   - Steps 8 and 9, MAC_AAA and aP. Serving: resolved in egaka/server.go sends a [Challenge]
//     with Y, and the tag from [Challenge.Prove].
//   - Steps 10 to 12, checking MAC_AAA and sending bP. Device: [Attempt.Respond] checks the tag,
//     derives the MSK, and sends a [Response] with X.
//   - Steps 13 and 14, checking the device's MAC. Serving: [Run.Receive] returns [Accept] with
//     the MSK.
//   - Steps 15 and 16, the access point's identity, cannot travel in EAP-Success. The challenge's
//     tag covers it, and [Attempt.Respond] checks it.
//
// Later members, in steps 3* to 5*, skip the HSS. An [Enrolment] replaces section 3.1, Group
// Initialization.
//
// [home.Group.Grants]: https://pkg.go.dev/github.com/covey-epc/covey/group/home#Group.Grants
package egaka
