package eap

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// ErrRealm reports an identity in a realm that the server does not serve.
var ErrRealm = errors.New("the realm is not served")

// Realms are those that a server serves, in any case. Nil stands for all.
type Realms []string

// HomeRealms, among Realms, stands for the realms of each peer's own network.
const HomeRealms = "home"

// networkRealm has the forms of TS 23.003 14.2 and 19.3.2.
var networkRealm = regexp.MustCompile(`^(?:wlan|nai\.epc)\.mnc(\d{3})\.mcc(\d{3})\.3gppnetwork\.org$`)

// Check wraps ErrRealm unless a realm is served. digits are the peer's IMSI, or
// its MCC and MNC, or empty if it may yet turn out to be of any network.
func (r Realms) Check(realm, digits string) error {
	lower := strings.ToLower(realm)
	listed := func(name string) bool { return name != HomeRealms && strings.ToLower(name) == lower }
	if r == nil || slices.ContainsFunc(r, listed) || slices.Contains(r, HomeRealms) && isHome(lower, digits) {
		return nil
	}
	return fmt.Errorf("%w: %.*q is not among the server's realms", ErrRealm, MaxIdentity, realm)
}

// isHome allows for a realm's zero before an MNC of two digits.
func isHome(realm, digits string) bool {
	part := networkRealm.FindStringSubmatch(realm)
	if part == nil {
		return false
	}
	mnc, mcc := part[1], part[2]
	return digits == "" || strings.HasPrefix(digits, mcc+mnc) || strings.HasPrefix(digits, mcc+strings.TrimPrefix(mnc, "0"))
}
