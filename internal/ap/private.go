package ap

import (
	"crypto/x509"
	"fmt"
)

// OID is an object identifier, held as its contents octets (X.690 8.19) so
// that it can be compared with ==.
type OID string

// ParseOID reads the dotted form.
func ParseOID(s string) (OID, error) {
	oid, err := x509.ParseOID(s)
	if err != nil {
		return "", fmt.Errorf("object identifier %q: %w", s, err)
	}
	b, err := oid.MarshalBinary()
	return OID(b), err
}

func (o OID) String() string {
	var oid x509.OID
	if len(o) > 64 || oid.UnmarshalBinary([]byte(o)) != nil {
		return "invalid OID"
	}
	return oid.String()
}

// PrivateIE is an IE that the standard leaves to vendors. It is sent with the
// criticality Ignore.
type PrivateIE struct {
	// ID is the global id. Where it is empty, Local counts.
	ID    OID
	Local uint16
	// Value is not empty.
	Value []byte
}

// PrivateIEs describes the contents of a Private Message.
func PrivateIEs(c *Codec, v *[]PrivateIE) {
	const most = 65535
	if c.Decoding() { // one at a time, so that a false count costs nothing
		for n := c.Count(0, 1, most); n > 0 && c.Err() == nil; n-- {
			var ie PrivateIE
			privateIE(c, &ie)
			*v = append(*v, ie)
		}
		return
	}
	Slice(c, v, most, privateIE)
}

func privateIE(c *Codec, v *PrivateIE) {
	if c.Bool(v.ID != "") {
		Set(c, &v.ID, OID(c.OctetString([]byte(v.ID))))
	} else {
		Int(c, &v.Local, 0, 65535)
	}
	criticality(c, new(Ignore))
	Octets(c, &v.Value)
}
