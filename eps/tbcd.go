package eps

import "fmt"

const filler = 0xf

// AppendTBCD appends ASCII digits two to an octet, low nibble first, with a
// filler after an odd count (TS 29.002 17.7.8).
func AppendTBCD[T ~string | []byte](b []byte, digits T) []byte {
	for i := 0; i < len(digits); i += 2 {
		high := byte(filler)
		if i+1 < len(digits) {
			high = digits[i+1] & 0xf
		}
		b = append(b, high<<4|digits[i]&0xf)
	}
	return b
}

// DecodeTBCD appends to digits the ASCII form of what AppendTBCD wrote.
func DecodeTBCD(digits, b []byte) ([]byte, error) {
	for i, octet := range b {
		low, high := octet&0xf, octet>>4
		switch {
		case low <= 9 && high <= 9:
			digits = append(digits, '0'+low, '0'+high)
		case low <= 9 && high == filler && i == len(b)-1:
			digits = append(digits, '0'+low)
		default:
			return nil, fmt.Errorf("octet %d (%#02x) is not two decimal digits", i+1, octet)
		}
	}
	return digits, nil
}

// AppendTBCD appends the IMSI as GTP and S1AP carry it.
func (i IMSI) AppendTBCD(b []byte) []byte {
	return AppendTBCD(b, i.AppendDigits(make([]byte, 0, maxIMSIDigits)))
}

// IMSIFromTBCD reads what IMSI.AppendTBCD wrote.
func IMSIFromTBCD(b []byte) (IMSI, error) {
	digits, err := DecodeTBCD(make([]byte, 0, maxIMSIDigits+1), b)
	if err != nil {
		return 0, fmt.Errorf("IMSI: %w", err)
	}
	return ParseIMSI(digits)
}
