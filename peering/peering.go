// Package peering has the settings that several functions share for reaching
// their peers. docs/configuration.md and docs/transport.md describe each key.
package peering

import (
	"github.com/covey-epc/covey/internal/home"
	"github.com/covey-epc/covey/internal/sctp"
)

type (
	// HSS is a function's link to its HSSs: a Diameter node, the routes to their
	// realms, and the cache of vectors. Start from that of a DefaultConfig.
	HSS = home.Config
	// Route sends the IMSIs that start with Prefix to Realm. The longest prefix wins.
	Route = home.Route
	// HSSStats is a snapshot of such a link and its cache.
	HSSStats = home.Stats

	// SCTP tunes the associations of S1 and X2. The zero value is ready for use.
	SCTP = sctp.Config
	// SCTPMode chooses a transport.
	SCTPMode = sctp.Mode
)

// The modes of SCTP.
const (
	AutoSCTP   = sctp.Auto   // the kernel's if there is one, or else user space
	KernelSCTP = sctp.Kernel // the kernel's
	UDPSCTP    = sctp.UDP    // user space, inside UDP (RFC 6951)
	RawSCTP    = sctp.Raw    // user space, on raw IP; needs CAP_NET_RAW and a kernel without SCTP
)
