package nas

import (
	"encoding/binary"
	"slices"
	"time"
	"unicode/utf16"
)

// gsmAlphabet is the default alphabet of TS 23.038 6.2.1, by code.
var gsmAlphabet = []rune("@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞ\x1bÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?" +
	"¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà")

// gsmCode returns -1 for a character that the alphabet lacks. Most have their code in ASCII.
func gsmCode(r rune) int {
	if int(r) < len(gsmAlphabet) && gsmAlphabet[r] == r {
		return int(r)
	}
	return slices.Index(gsmAlphabet, r)
}

// nameValue is a network name (TS 24.008 10.5.3.5a): in the GSM alphabet if
// that has all its characters, and in UCS2 if not.
type nameValue string

// The first octet, less the count of spare bits in the last.
const (
	nameInGSM  = 0x80
	nameInUCS2 = 0x90
)

func (v *nameValue) encode(b []byte) []byte {
	if *v == "" {
		return b
	}
	name := []rune(string(*v))
	if slices.ContainsFunc(name, func(r rune) bool { return gsmCode(r) < 0 }) {
		b = append(b, nameInUCS2)
		for _, unit := range utf16.Encode(name) {
			b = binary.BigEndian.AppendUint16(b, unit)
		}
		return b
	}
	b = append(b, nameInGSM|byte(len(name)%8))
	for i, r := range name {
		code, free := byte(gsmCode(r)), i%8 // free bits in the last octet
		b[len(b)-1] |= code << (8 - free)
		if free < 7 {
			b = append(b, code>>free)
		}
	}
	return b
}

func (v *nameValue) decode(b []byte) bool {
	if len(b) == 0 {
		return false
	}
	switch text := b[1:]; b[0]&0xf0 | 0x80 {
	case nameInGSM:
		var name []rune
		for at := 0; at+7 <= 8*len(text)-int(b[0]&7); at += 7 {
			pair := uint16(octetAt(text, at/8+1))<<8 | uint16(text[at/8])
			name = append(name, gsmAlphabet[pair>>(at%8)&0x7f])
		}
		*v = nameValue(name)
	case nameInUCS2:
		units := make([]uint16, len(text)/2)
		for i := range units {
			units[i] = binary.BigEndian.Uint16(text[2*i:])
		}
		*v = nameValue(utf16.Decode(units))
	default:
		return false
	}
	return true
}

// swapped codes 0 to 99 as two decimal digits, the tens in the low half.
func swapped(n int) byte { return byte(n%10<<4 | n/10) }

func unswapped(b byte) int { return int(b&0xf)*10 + int(b>>4) }

// TimeZone is an offset from UTC, daylight saving included (TS 24.008
// 10.5.3.8). Zero is an absent IE, and NewTimeZone(0) is UTC.
type TimeZone uint16

const (
	zoneUnit     = 15 * time.Minute
	zoneNegative = 0x08
	maxZoneUnits = 79
)

// NewTimeZone returns the zone that is offset east of UTC, in whole quarter hours.
func NewTimeZone(offset time.Duration) TimeZone {
	z := present | TimeZone(swapped(int(min(offset.Abs()/zoneUnit, maxZoneUnits))))
	if offset <= -zoneUnit {
		z |= zoneNegative
	}
	return z
}

// Offset returns how far the zone is east of UTC.
func (z TimeZone) Offset() time.Duration {
	offset := time.Duration(unswapped(byte(z)&^zoneNegative)) * zoneUnit
	if z&zoneNegative != 0 {
		return -offset
	}
	return offset
}

// timeValue is universal time and the local zone (TS 24.008 10.5.3.9).
type timeValue time.Time

const century = 2000

func (v *timeValue) encode(b []byte) []byte {
	t := time.Time(*v)
	if t.IsZero() {
		return b
	}
	_, offset := t.Zone()
	t = t.UTC()
	for _, n := range [...]int{t.Year() % 100, int(t.Month()), t.Day(), t.Hour(), t.Minute(), t.Second()} {
		b = append(b, swapped(n))
	}
	return append(b, byte(NewTimeZone(time.Duration(offset)*time.Second)))
}

func (v *timeValue) decode(b []byte) bool {
	n := func(i int) int { return unswapped(b[i]) }
	t := time.Date(century+n(0), time.Month(n(1)), n(2), n(3), n(4), n(5), 0, time.UTC)
	t = t.In(time.FixedZone("", int(TimeZone(b[6]).Offset().Seconds())))
	// Digits out of range give some other date, whose encoding differs.
	if !slices.Equal((*timeValue)(&t).encode(make([]byte, 0, 7))[:6], b[:6]) {
		return false
	}
	*v = timeValue(t)
	return true
}

// DaylightSaving is how much of a TimeZone is summer time (TS 24.008
// 10.5.3.12). Zero is an absent IE.
type DaylightSaving uint16

// The adjustments.
const (
	NoDaylightSaving DaylightSaving = present + iota
	DaylightSavingOneHour
	DaylightSavingTwoHours
)
