package eps

import (
	"errors"
	"fmt"
	"strings"
)

// APN is an access point name in dotted form (TS 23.003 9.1). One that came
// from a peer may hold any bytes, so quote it when printing.
type APN string

// WildcardAPN in a subscription allows every APN (TS 23.003 9.2.1).
const WildcardAPN APN = "*"

const (
	maxAPNOctets = 100
	maxAPNLabel  = 63
)

// Network returns the APN without its operator identifier (".mncXXX.mccXXX.gprs").
func (a APN) Network() APN {
	n := len(a) - len(".mnc000.mcc000.gprs")
	if n > 0 && strings.EqualFold(string(a[n:n+4]), ".mnc") && strings.EqualFold(string(a[len(a)-5:]), ".gprs") {
		return a[:n]
	}
	return a
}

// Equal reports whether two APNs name one network. Case does not count.
func (a APN) Equal(b APN) bool { return strings.EqualFold(string(a.Network()), string(b.Network())) }

// Validate reports why the APN may not be configured or sent.
func (a APN) Validate() error {
	if len(a) >= maxAPNOctets {
		return fmt.Errorf("an APN has at most %d characters, not %d", maxAPNOctets-1, len(a))
	}
	if a == WildcardAPN {
		return nil
	}
	for label := range strings.SplitSeq(string(a), ".") {
		if label == "" || len(label) > maxAPNLabel || strings.ContainsFunc(label, notInLabel) {
			return fmt.Errorf("APN %q: each label is 1 to %d letters, digits, hyphens or underscores", a, maxAPNLabel)
		}
	}
	return nil
}

// The standard has no underscore, but networks use it.
func notInLabel(r rune) bool {
	return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && r != '-' && r != '_'
}

// AppendLabels appends the APN as NAS and GTP carry it: each label after its length.
func (a APN) AppendLabels(b []byte) []byte {
	for label := range strings.SplitSeq(string(a), ".") {
		b = append(append(b, byte(len(label))), label...)
	}
	return b
}

// APNFromLabels is the inverse of APN.AppendLabels.
func APNFromLabels(b []byte) (APN, error) {
	if len(b) > maxAPNOctets {
		return "", fmt.Errorf("an APN has at most %d octets, not %d", maxAPNOctets, len(b))
	}
	name := make([]byte, 0, maxAPNOctets)
	for len(b) > 0 {
		end := 1 + int(b[0])
		if end > len(b) {
			return "", errors.New("a label runs past the end of the APN")
		}
		name, b = append(name, b[1:end]...), b[end:]
		if len(b) > 0 {
			name = append(name, '.')
		}
	}
	return APN(name), nil
}
