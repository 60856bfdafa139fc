package gtp

import "sync"

const (
	ieHeader = 4
	// maxRepeats bounds a list of IEs. A device has at most 15 bearers.
	maxRepeats = 64
)

// A coder walks the description of a message, and either reads or writes each
// IE that the description names.
type coder struct {
	message Type
	reading bool
	out     []byte
	scope
	err *Error // the first fault
}

// A scope is the IEs of a message or of a grouped IE.
type scope struct {
	ies     []byte
	present [4]uint64 // by type, so that an absent IE costs no search
	refused bool      // nothing is mandatory after a cause that refuses (6.1.1)
}

var coders = sync.Pool{New: func() any { return new(coder) }}

func newCoder(t Type) *coder {
	c := coders.Get().(*coder)
	c.message = t
	return c
}

func (c *coder) release() {
	*c = coder{}
	coders.Put(c)
}

// enter makes ies the scope, after checking that their lengths add up.
func (c *coder) enter(ies []byte) {
	c.scope = scope{refused: c.refused}
	rest := ies
	for len(rest) >= ieHeader && ieSize(rest) <= len(rest) {
		c.present[rest[0]/64] |= 1 << (rest[0] % 64)
		rest = rest[ieSize(rest):]
	}
	c.ies = ies[:len(ies)-len(rest)]
	if len(rest) > 0 {
		c.fail(InvalidLength, tag{}, 0)
	}
}

func ieSize(b []byte) int { return ieHeader + int(be.Uint16(b[1:])) }

// find returns the value of the first such IE, and the IEs after it.
func find(ies []byte, typ, instance uint8) (value, rest []byte, ok bool) {
	for len(ies) >= ieHeader && ieSize(ies) <= len(ies) {
		ie := ies[:ieSize(ies)]
		ies = ies[len(ie):]
		if ie[0] == typ && ie[3]&0xf == instance {
			return ie[ieHeader:], ies, true
		}
	}
	return nil, nil, false
}

// search returns the IEs among which one of this type may be.
func (c *coder) search(typ uint8) []byte {
	if c.present[typ/64]&(1<<(typ%64)) == 0 {
		return nil
	}
	return c.ies
}

func (c *coder) fail(cause Cause, t tag, instance uint8) {
	if c.err == nil {
		c.err = &Error{Message: c.message, Cause: cause, IE: t.typ, Instance: instance, name: t.name}
	}
}

func (c *coder) open(t tag, instance uint8) int {
	c.out = append(c.out, t.typ, 0, 0, instance)
	return len(c.out)
}

func (c *coder) close(start int) { be.PutUint16(c.out[start-3:], uint16(len(c.out)-start)) }

// cause is the mandatory Cause of a response or of a bearer within one.
func (c *coder) cause(v *Cause) {
	cause.mandatory(c, 0, v)
	c.refused = c.refused || !v.Accepted()
}

type tag struct {
	typ  uint8
	name string
}

// An element is a type of IE whose value is a T.
type element[T any] struct {
	tag
	least  int // octets that get may count on; later releases append more
	absent func(T) bool
	put    func([]byte, T) []byte
	get    func([]byte) (T, bool)
}

// code reads or writes the IE, and returns the fault if that was not possible.
func (e *element[T]) code(c *coder, instance uint8, v *T) Cause {
	if !c.reading {
		if e.absent(*v) {
			return MandatoryIEMissing
		}
		e.write(c, instance, *v)
		return 0
	}
	b, _, ok := find(c.search(e.typ), e.typ, instance)
	if !ok {
		return MandatoryIEMissing
	}
	value, ok := e.read(b)
	if !ok {
		return MandatoryIEIncorrect
	}
	*v = value
	return 0
}

func (e *element[T]) write(c *coder, instance uint8, v T) {
	start := c.open(e.tag, instance)
	c.out = e.put(c.out, v)
	c.close(start)
}

func (e *element[T]) read(b []byte) (v T, ok bool) {
	if len(b) < e.least {
		return v, false
	}
	return e.get(b)
}

func (e *element[T]) mandatory(c *coder, instance uint8, v *T) {
	if fault := e.code(c, instance, v); fault != 0 && !c.refused {
		c.fail(fault, e.tag, instance)
	}
}

// optional also serves conditional IEs. A bad one counts as absent (7.7.8).
func (e *element[T]) optional(c *coder, instance uint8, v *T) { e.code(c, instance, v) }

// always is an IE that is sent even at its zero value, and that peers may omit.
func (e *element[T]) always(c *coder, instance uint8, v *T) {
	if c.reading || c.refused {
		e.code(c, instance, v)
	} else {
		e.write(c, instance, *v)
	}
}

func (e *element[T]) repeated(c *coder, instance uint8, list *[]T) {
	if !c.reading {
		for _, v := range *list {
			e.write(c, instance, v)
		}
		return
	}
	c.each(e.tag, instance, func(b []byte) {
		if v, ok := e.read(b); ok {
			*list = append(*list, v)
		}
	})
}

func (c *coder) each(t tag, instance uint8, f func([]byte)) {
	ies := c.search(t.typ)
	for range maxRepeats {
		value, rest, ok := find(ies, t.typ, instance)
		if !ok {
			return
		}
		f(value)
		ies = rest
	}
}

// A group is a grouped IE that may repeat.
type group[T any] struct {
	tag
	describe func(*coder, *T)
}

func (g group[T]) optional(c *coder, instance uint8, list *[]T) {
	outer := c.scope
	if c.reading {
		c.each(g.tag, instance, func(b []byte) {
			var zero T
			*list = append(*list, zero)
			c.enter(b)
			g.describe(c, &(*list)[len(*list)-1])
			c.scope = outer
		})
		return
	}
	for i := range *list {
		start := c.open(g.tag, instance)
		g.describe(c, &(*list)[i])
		c.close(start)
		c.scope = outer
	}
}

func (g group[T]) mandatory(c *coder, instance uint8, list *[]T) {
	g.optional(c, instance, list)
	if len(*list) == 0 && !c.refused {
		c.fail(MandatoryIEMissing, g.tag, instance)
	}
}
