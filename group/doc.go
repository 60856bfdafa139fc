// Package group is the common base of covey's group authentication schemes:
// their primitives, keys, identities and messages, and the [Scheme] interface.
// docs/reference/wire-format.md specifies every byte.
//
// Nothing here or below does I/O, reads a clock or starts a goroutine. The
// parties are state machines that take the time and an event and yield messages:
//
//	member -- gateway -- MME -- HSS
//
// Package device is the member, and package keytree holds the group's key.
// No party knows a scheme by name; package schemes lists the ones there are.
// Wherever an io.Reader supplies randomness, nil means crypto/rand.
package group
