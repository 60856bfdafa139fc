package group

import (
	"strings"

	"github.com/covey-epc/covey/group/internal/wire"
)

// Server names an AAA server in its grants.
type Server string

// ServerNamed returns the Server with an Origin-Host. Diameter ignores case, and a key does not.
func ServerNamed(originHost string) Server { return Server(strings.ToLower(originHost)) }

// DeriveServerGrant derives KS for EG-AKA. Many servers may serve one realm, so the
// key covers the one that the HSS gave it to, which then cannot pose as another.
func DeriveServerGrant(kd RootKey, net Net, gid ID, exp Expiry, server Server) GrantKey {
	return F(kd, "grant", []byte(net), gid[:], wire.Be32(exp), []byte(server))
}
