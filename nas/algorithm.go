package nas

import (
	"fmt"
	"strings"

	"github.com/covey-epc/covey/nas/internal/algo"
)

type (
	// EEA is a ciphering algorithm (TS 33.401 5.1.3.2).
	EEA uint8
	// EIA is an integrity algorithm (TS 33.401 5.1.4.2).
	EIA uint8
)

// The ciphering algorithms.
const (
	EEA0 EEA = iota // none
	EEA1            // SNOW 3G
	EEA2            // AES
	EEA3            // ZUC
)

// The integrity algorithms.
const (
	EIA0 EIA = iota // none, which Security refuses
	EIA1            // SNOW 3G
	EIA2            // AES
	EIA3            // ZUC
)

var (
	ciphers = [...]func(algo.Input, []byte){EEA0: func(algo.Input, []byte) {}, EEA1: algo.EEA1, EEA2: algo.EEA2, EEA3: algo.EEA3}
	signers = [...]func(algo.Input, []byte, int) uint32{EIA1: algo.EIA1, EIA2: algo.EIA2, EIA3: algo.EIA3}
)

func (a EEA) String() string { return fmt.Sprintf("EEA%d", uint8(a)) }
func (a EIA) String() string { return fmt.Sprintf("EIA%d", uint8(a)) }

// MarshalText implements encoding.TextMarshaler.
func (a EEA) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// MarshalText implements encoding.TextMarshaler.
func (a EIA) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText reads EEA0 to EEA3, in either case.
func (a *EEA) UnmarshalText(b []byte) error { return parseAlgorithm(a, EEA3, string(b)) }

// UnmarshalText reads EIA0 to EIA3, in either case.
func (a *EIA) UnmarshalText(b []byte) error { return parseAlgorithm(a, EIA3, string(b)) }

func parseAlgorithm[T EEA | EIA](a *T, last T, s string) error {
	for candidate := T(0); candidate <= last; candidate++ {
		if strings.EqualFold(s, fmt.Sprint(candidate)) {
			*a = candidate
			return nil
		}
	}
	return fmt.Errorf("%q is not one of %v to %v", s, T(0), last)
}
