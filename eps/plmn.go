package eps

import (
	"fmt"
	"strings"
)

// PLMN is a network's MCC and MNC in the three octets of NAS, S6a, GTP and the
// key derivations (TS 24.008 10.5.1.13). S1AP and X2AP order the digits of a
// three-digit MNC differently: see PLMN.S1AP.
type PLMN [3]byte

// ParsePLMN reads "001/01", "001-01" or "00101". MNCs 01 and 001 differ.
func ParsePLMN(s string) (PLMN, error) {
	d := s
	if len(s) > 3 && (s[3] == '/' || s[3] == '-') {
		d = s[:3] + s[4:]
	}
	if len(d) < 5 || len(d) > 6 || strings.Trim(d, "0123456789") != "" {
		return PLMN{}, fmt.Errorf("%q is not a PLMN: write 3 digits of MCC and 2 or 3 of MNC, as in 001/01", s)
	}
	third := byte(filler)
	if len(d) == 6 {
		third = d[5] & 0xf
	}
	return PLMN{d[1]<<4 | d[0]&0xf, third<<4 | d[2]&0xf, d[4]<<4 | d[3]&0xf}, nil
}

// MustPLMN is ParsePLMN for constants: it panics on an error.
func MustPLMN(s string) PLMN { return must(ParsePLMN(s)) }

// MCC returns the three digits of the country code.
func (p PLMN) MCC() string { return fmt.Sprintf("%x%x%x", p[0]&0xf, p[0]>>4, p[1]&0xf) }

// MNC returns the two or three digits of the network code.
func (p PLMN) MNC() string {
	if p[1]>>4 == filler {
		return fmt.Sprintf("%x%x", p[2]&0xf, p[2]>>4)
	}
	return fmt.Sprintf("%x%x%x", p[2]&0xf, p[2]>>4, p[1]>>4)
}

func (p PLMN) String() string { return p.MCC() + "/" + p.MNC() }

// S1AP returns the PLMN as S1AP and X2AP code it (TS 36.413 9.2.3.8).
func (p PLMN) S1AP() [3]byte {
	if p[1]>>4 == filler {
		return p
	}
	return [3]byte{p[0], p[2]<<4 | p[1]&0xf, p[1]&0xf0 | p[2]>>4}
}

// PLMNFromS1AP is the inverse of PLMN.S1AP.
func PLMNFromS1AP(b [3]byte) PLMN {
	if b[1]>>4 == filler {
		return b
	}
	return PLMN{b[0], b[2]&0xf0 | b[1]&0xf, b[2]<<4 | b[1]>>4}
}

// MarshalText implements encoding.TextMarshaler.
func (p PLMN) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *PLMN) UnmarshalText(b []byte) (err error) {
	*p, err = ParsePLMN(string(b))
	return err
}
