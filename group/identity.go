package group

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group/internal/wire"
)

// Constants of the protocol.
const (
	// PageSize is the number of slots in a page.
	PageSize = 256
	// MaxEntries is the most members that one block or one request to the HSS covers.
	MaxEntries = 256
	// MaxDepth is the depth of the tallest key tree.
	MaxDepth = 20
	// MaxPages is the number of pages of the largest group.
	MaxPages = 1 << MaxDepth / PageSize

	// RootLifetime is how long an enrolment lasts.
	RootLifetime = 90 * 24 * time.Hour
	// GrantLifetime is how long a grant lasts by default.
	GrantLifetime = 24 * time.Hour
	// MaxGrantLifetime is how long a grant may last.
	MaxGrantLifetime = 7 * 24 * time.Hour
	// RoundLifetime is how long a round may take up to RESPONSE, or a lone attempt once the MME has admitted it.
	RoundLifetime = 15 * time.Second
	// AttachLifetime is how long a member waits for the challenge of a lone attempt. It is
	// T3410 on NB-IoT (TS 24.301 4.7), for most of which an overloaded MME may hold the request.
	AttachLifetime = 255 * time.Second
	// RegistrationLifetime is how long a member waits for RESULT after its RESPONSE, and
	// how long the MME then waits for its first uplink.
	RegistrationLifetime = 30 * time.Second
)

// ID is a group's identity, gid: its home PLMN and five random bytes.
type ID [8]byte

// NewID draws a group's identity.
func NewID(random io.Reader, home eps.PLMN) (gid ID) {
	Draw(random, gid[copy(gid[:], home[:]):])
	return gid
}

// Home returns the network whose HSS keeps the group.
func (g ID) Home() eps.PLMN { return eps.PLMN(g[:]) }

func (g ID) String() string { return hex.EncodeToString(g[:]) }

// MarshalText implements encoding.TextMarshaler.
func (g ID) MarshalText() ([]byte, error) { return []byte(g.String()), nil }

// UnmarshalText reads 16 hexadecimal digits.
func (g *ID) UnmarshalText(text []byte) error {
	if !unhex(g[:], text) {
		return errors.New("a group id has 16 hexadecimal digits")
	}
	return nil
}

// Slot is a member's place in its group, from 0.
type Slot uint32

// Page returns the page that holds the slot.
func (s Slot) Page() Page { return Page(s / PageSize) }

// Page numbers a run of PageSize slots.
type Page uint16

// Epoch counts the changes of a group's key. Zero means no key.
type Epoch uint32

// Expiry is the end of a grant, in Unix seconds.
type Expiry uint32

// ExpiryAt rounds t down to an Expiry.
func ExpiryAt(t time.Time) Expiry { return Expiry(t.Unix()) }

// Time returns the first instant at which the grant is void.
func (e Expiry) Time() time.Time { return time.Unix(int64(e), 0) }

// Nonce is a device's Nd or a network's Nn.
type Nonce [16]byte

// NewNonce draws a Nonce.
func NewNonce(random io.Reader) (n Nonce) {
	Draw(random, n[:])
	return n
}

// RID is an MTC gateway's random name for a round. It is zero for a member that attaches alone.
type RID [8]byte

// NewRID draws a RID other than zero.
func NewRID(random io.Reader) (rid RID) {
	for rid == (RID{}) {
		Draw(random, rid[:])
	}
	return rid
}

func (r RID) String() string { return hex.EncodeToString(r[:]) }

// Net names the serving network that keys are bound to. It holds the bytes of
// the wire: a kind, then a name.
type Net string

const (
	netLTE = "\x01"
	netEAP = "\x02"
	net5G  = "\x03"

	maxNetSize = 256
)

// LTE returns the Net of a serving PLMN.
func LTE(serving eps.PLMN) Net { return Net(netLTE + string(serving[:])) }

// EAP returns the Net of an EAP identity's realm.
func EAP(realm string) Net { return Net(netEAP + strings.ToLower(realm)) }

// FiveG returns the Net of a 5G serving network name.
func FiveG(name string) Net { return Net(net5G + name) }

// PLMN returns the serving PLMN of an LTE Net.
func (n Net) PLMN() (plmn eps.PLMN, ok bool) {
	name, ok := strings.CutPrefix(string(n), netLTE)
	if !ok || len(name) != len(plmn) {
		return plmn, false
	}
	copy(plmn[:], name)
	return plmn, true
}

// Realm returns the realm of an EAP Net.
func (n Net) Realm() (realm string, ok bool) { return strings.CutPrefix(string(n), netEAP) }

func (n Net) String() string {
	if plmn, ok := n.PLMN(); ok {
		return "lte " + plmn.String()
	}
	if realm, ok := n.Realm(); ok {
		return fmt.Sprintf("eap %q", realm)
	}
	if name, ok := strings.CutPrefix(string(n), net5G); ok {
		return fmt.Sprintf("5g %q", name)
	}
	return fmt.Sprintf("net %x", string(n))
}

func readNet(r *wire.Reader) Net {
	n := Net(r.L())
	_, lte := n.PLMN()
	named := len(n) > 1 && len(n) <= maxNetSize && (n[:1] == netEAP || n[:1] == net5G)
	r.Require(lte || named, "bad net")
	return n
}

// Round is what the members of one block have in common.
type Round struct {
	Scheme SchemeID
	Group  ID
	RID    RID
	Net    Net
}

// Context is C: all that identifies one attempt of one member. Every proof covers it.
type Context struct {
	Round
	Entry Entry
}

// ContextRoom is a buffer size that holds a Context, unless its Net is unusually long.
const ContextRoom = 96

// Append appends scheme || gid || rid || E || net.
func (c Context) Append(b []byte) []byte {
	b = append(append(append(b, byte(c.Scheme)), c.Group[:]...), c.RID[:]...)
	return append(c.Entry.Append(b), c.Net...)
}
