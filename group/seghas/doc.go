// Package seghas is SEGHAS, from Saqib and others, "SEGHAS: A Secure & Efficient Group-Based
// Handover Authentication Scheme for Machine-to-Machine Communication in LTE-A Network". It
// hands a group of devices over together. A leader gathers the members' offers, the source eNB
// checks them as one, and the ordinary handover messages of all members travel in bundles.
// Each member and the target mix an X25519 secret into the standard key, so that the source
// does not learn it.
//
//	Member        Leader        Source                 Target
//	   <- BEACON ---
//	   -- HO-OFFER ->  -- HO-OFFER ->
//	                   <- SPLIT, TAGS ->  (only if the aggregate fails)
//	                                 -- requests, X_i ->
//	                                 <- acknowledgements, Y --
//	   <- HO-COMMAND -- <- HO-COMMAND -
//	   -- RRC Reconfiguration Complete, under the new key -->
//
// It runs on KeNB, so it belongs to neither [group.Family], and the HSS has no part in it.
// [Member] is the device, [Leader] takes the place of Tier 2, and [Source] and [Target] are
// the serving side. The member's proof is computed by offerTag in seghas/keys.go, and checked
// in [Source.Receive].
//
// # The paper's steps
//
// Any attach serves for the phases of sections 4.1 and 4.2. Section 4.3 is the Group-Based
// Handover Authentication Phase:
//
//   - Step 1, a member's MAC and r·P. [Member.Receive] answers [Leader.Beacon] with HO-OFFER: its
//     X, and a tag under its KeNB.
//   - Step 2, the measurement report with AUTN_G1. [Leader.FromMember] gathers the offers, and
//     [Leader.Tick] sends them with the XOR of their tags. [Source.Receive] checks that, where
//     the paper has the target do so in 3b, 4c and 5d.
//   - Step 3a, HO_Request over X2. The source puts each [Candidate]'s standard request, with its
//     X, in a [Bundle], by [Link.Add].
//   - Step 3b, the acknowledgement with AUTN_TeNB. [Target.KeNB] derives each new key, and the
//     bundle of acknowledgements carries [Target.Y].
//   - Step 3c, HO_Command to the leader. [Source.Command] seals each member's command, and
//     [Source.Flush] sends them.
//   - Step 4, within one MME, is the same with bundles on S1. In step 5, between MMEs, X and Y
//     cross S10 in a [Relocation].
//   - Step 6, HO_Command to the members. [Leader.FromSource] gives each its own.
//   - Step 7, HO_Confirmation. [Member.Receive] opens the command, and [Move.KeNB] derives the
//     new key, under which the device sends RRC Reconfiguration Complete.
//
// The eNB's procedures are in ran/departure.go and ran/arrival.go, and the MME's in
// mme/bundle.go.
//
// Nothing here does I/O or reads a clock, and no type is safe for concurrent use. A nil source
// of randomness means crypto/rand. docs/reference/handover.md has the wire format.
package seghas
