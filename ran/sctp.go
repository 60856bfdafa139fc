package ran

import "github.com/covey-epc/covey/internal/sctp"

type (
	// SCTPConfig tunes the associations of S1 and X2. The zero value is ready for use.
	SCTPConfig = sctp.Config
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
