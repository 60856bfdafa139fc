package ap

import (
	"errors"
	"fmt"
	"time"
)

// CauseGroup is one alternative of a protocol's Cause.
type CauseGroup struct {
	Name string
	// Root is the number of values before the extension marker.
	Root   int
	Values []string
}

// Causes is the groups of a protocol's Cause, in order. A cause is kept as a
// number with its value in the low octet and its group, counted from one, above.
type Causes []CauseGroup

// Name returns a cause in words.
func (groups Causes) Name(cause uint16) string {
	g, v := int(cause>>8)-1, int(cause&0xff)
	switch {
	case g < 0 || g >= len(groups):
		return "no cause"
	case v < len(groups[g].Values):
		return groups[g].Name + ": " + groups[g].Values[v]
	}
	return fmt.Sprintf("%s: cause %d", groups[g].Name, v)
}

// Cause describes a cause.
func Cause[T ~uint16](c *Codec, v *T, groups Causes) {
	g, value := int(*v>>8)-1, uint8(*v)
	if !c.Decoding() && (g < 0 || g >= len(groups)) {
		c.Fail(errors.New("no cause"))
		return
	}
	g = c.Index(g, len(groups))
	if g >= len(groups) {
		c.NotUnderstood()
		return
	}
	Enum(c, &value, groups[g].Root)
	Set(c, v, T(g+1)<<8|T(value))
}

// TransportCauses is the one group that both protocols define alike.
var TransportCauses = CauseGroup{"transport", 2, []string{"transport resource unavailable", "unspecified"}}

// TimeToWait describes the time before a refused node may try again.
var TimeToWait = Table(time.Second, 2*time.Second, 5*time.Second, 10*time.Second, 20*time.Second, time.Minute)
