package decode

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/gtp"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
	"github.com/covey-epc/covey/x2ap"
)

// maxFacts keeps the line of a batch or a long list readable.
const maxFacts = 8

// describe returns a message's name, the given facts, and those among its
// fields. Fields are chosen by their types, so a new message needs no code
// here, and a type that is not listed in fact, such as a key, is never printed.
func describe(name string, message any, facts ...string) string {
	facts = gather(facts, reflect.ValueOf(message))
	if len(facts) > maxFacts {
		facts = append(facts[:maxFacts], "...")
	}
	if len(facts) == 0 {
		return name
	}
	return name + " [" + strings.Join(facts, ", ") + "]"
}

func gather(facts []string, v reflect.Value) []string {
	if !v.IsValid() || !v.CanInterface() || len(facts) > maxFacts {
		return facts
	}
	if text, known := fact(v.Interface()); known {
		if !v.IsZero() && !slices.Contains(facts, text) {
			facts = append(facts, text)
		}
		return facts
	}
	switch v.Kind() {
	case reflect.Pointer:
		return gather(facts, v.Elem())
	case reflect.Struct:
		for i := range v.NumField() {
			facts = gather(facts, v.Field(i))
		}
	case reflect.Slice:
		if v.Type().Elem().Kind() != reflect.Uint8 || v.Type().Elem() == reflect.TypeFor[eps.EBI]() {
			for i := range v.Len() {
				facts = gather(facts, v.Index(i))
			}
		}
	}
	return facts
}

func fact(field any) (text string, known bool) {
	switch v := field.(type) {
	case s1ap.Cause, x2ap.Cause, gtp.Cause, nas.EMMCause, nas.ESMCause, diameter.Result,
		s1ap.EstablishmentCause, nas.Identity, nas.IdentityType, eps.PDNType:
		return fmt.Sprint(v), true
	case eps.IMSI:
		return "IMSI " + v.String(), true
	case eps.GUTI:
		return "GUTI " + v.String(), true
	case eps.STMSI:
		return fmt.Sprintf("S-TMSI %02x-%08x", v.Code, v.MTMSI), true
	case eps.APN:
		return fmt.Sprintf("APN %q", string(v)), true
	case eps.EBI:
		return fmt.Sprintf("bearer %d", v), true
	case eps.PDNAddress:
		return address(v), true
	case s1ap.GlobalENBID:
		return "eNB " + v.String(), true
	case s1ap.PrivateIE:
		if v.ID == "" {
			return fmt.Sprintf("IE %d of %d octets", v.Local, len(v.Value)), true
		}
		return fmt.Sprintf("IE %v of %d octets", v.ID, len(v.Value)), true
	case []aka.Vector:
		return fmt.Sprintf("vectors: %d", len(v)), true
	}
	return "", false
}

func address(a eps.PDNAddress) string {
	text := a.Type.String()
	if a.IPv4.IsValid() && !a.IPv4.IsUnspecified() {
		text += " " + a.IPv4.String()
	}
	if a.IPv6.IsValid() && !a.IPv6.IsUnspecified() {
		text += " " + a.IPv6.String()
	}
	return text
}
