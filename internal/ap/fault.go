package ap

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Criticality tells a receiver what to do about something it does not
// understand (TS 36.413 10.3.2).
type Criticality uint8

// The criticalities.
const (
	Reject Criticality = iota
	Ignore
	Notify
)

func criticality(c *Codec, v *Criticality) { Int(c, v, 0, 2) }

// Problem is what is wrong with an IE.
type Problem uint8

// The problems.
const (
	NotUnderstood Problem = iota
	Missing
)

// IEDiagnostic names an IE that was missing or not understood.
type IEDiagnostic struct {
	Criticality Criticality
	ID          ID
	Problem     Problem
}

func (d IEDiagnostic) String() string {
	if d.Problem == Missing {
		return fmt.Sprintf("IE %d is missing", d.ID)
	}
	return fmt.Sprintf("IE %d is not understood", d.ID)
}

// Diagnostics is the Criticality Diagnostics IE (TS 36.413 9.2.1.21).
type Diagnostics struct {
	// Message is the faulty message's kind. Only an Error Indication needs it.
	Message *Kind
	IEs     []IEDiagnostic
}

// CriticalityDiagnostics describes Diagnostics.
func CriticalityDiagnostics(c *Codec, v *Diagnostics) {
	named := v.Message != nil
	s := c.Begin(named, named, named, len(v.IEs) > 0)
	if c.Decoding() && (s.Has(0) || s.Has(1) || s.Has(2)) {
		v.Message = new(Kind)
	}
	if s.Has(0) {
		Int(c, &v.Message.Procedure, 0, 255)
	}
	if s.Has(1) {
		Int(c, &v.Message.Role, 0, 2)
	}
	if s.Has(2) {
		criticality(c, &v.Message.Criticality)
	}
	if s.Has(3) {
		Slice(c, &v.IEs, MaxItems, func(c *Codec, d *IEDiagnostic) {
			s := c.Begin()
			criticality(c, &d.Criticality)
			Int(c, &d.ID, 0, 65535)
			Enum(c, &d.Problem, 2)
			c.End(s)
		})
	}
	c.End(s)
}

// Class sorts faults by the clause of TS 36.413 that deals with them.
type Class uint8

// The classes. All but the first are abstract syntax errors.
const (
	TransferSyntax     Class = iota // the bytes are not a PDU (10.2)
	UnknownProcedure                // 10.3.4.1
	Rejected                        // an IE of criticality Reject is missing or not understood (10.3.4.2, 10.3.5)
	Notified                        // the same with Notify: the message still counts
	FalselyConstructed              // an IE is repeated (10.3.6)
)

// Fault says why a PDU could not be decoded.
type Fault struct {
	Class Class
	// Diagnostics has a Message unless the PDU's frame was unreadable.
	Diagnostics Diagnostics

	where string
	err   error
}

func (f *Fault) Error() string { return f.where + ": " + f.err.Error() }

func (c *Codec) fault(known bool) *Fault {
	switch {
	case c.Err() != nil:
		return &Fault{Class: TransferSyntax, err: c.Err()}
	case !known:
		return &Fault{Class: UnknownProcedure, err: errors.New("not supported")}
	case c.repeated != nil:
		return &Fault{Class: FalselyConstructed, err: c.repeated}
	case len(c.findings) == 0:
		return nil
	}
	f := &Fault{Class: Notified, Diagnostics: Diagnostics{IEs: c.findings}}
	if slices.ContainsFunc(c.findings, func(d IEDiagnostic) bool { return d.Criticality == Reject }) {
		f.Class = Rejected
	}
	var first []string
	for _, d := range c.findings[:min(len(c.findings), 4)] {
		first = append(first, d.String())
	}
	f.err = errors.New(strings.Join(first, ", "))
	return f
}

// Reply is the answer that clause 10 asks for.
type Reply struct {
	// As is the class whose cause the answer gives. It is never UnknownProcedure.
	As Class
	// Refuse says to use the procedure's failure message, if it has one and
	// its mandatory IEs are known. Otherwise the answer is an Error Indication.
	Refuse bool
	// Failure and Indication are the diagnostics for each of those, or nil.
	Failure, Indication *Diagnostics
}

// ReplyTo returns the answer to a fault, if one is due. errorIndication is the
// code of that procedure.
func ReplyTo(f *Fault, errorIndication uint8) (r Reply, due bool) {
	k := f.Diagnostics.Message
	if k != nil && k.Procedure == errorIndication {
		return r, false // or two nodes could trade them for ever (10.5)
	}
	r = Reply{As: f.Class, Indication: &f.Diagnostics}
	switch f.Class {
	case TransferSyntax:
		return Reply{As: TransferSyntax}, true
	case UnknownProcedure:
		r.As = Rejected
		if k.Criticality == Notify {
			r.As = Notified
		}
		return r, k.Criticality != Ignore
	case Notified:
		return r, true
	}
	r.Refuse = true
	if len(f.Diagnostics.IEs) > 0 {
		r.Failure = &Diagnostics{IEs: f.Diagnostics.IEs}
	}
	return r, k.Role == Initiating // a faulty response is dealt with locally
}
