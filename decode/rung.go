package decode

import "fmt"

// rung is what is said of one message.
type rung struct {
	protocol string
	text     string
	names    []string // its own, and then those of the messages inside
	err      error
}

func named(protocol, name string, message any, facts ...string) rung {
	return rung{protocol: protocol, text: describe(name, message, facts...), names: []string{name}}
}

func unreadable(protocol string, err error) rung { return rung{protocol: protocol, err: err} }

func skipped(protocol string, data []byte) rung {
	return rung{protocol: protocol, text: fmt.Sprintf("skipped (%d octets)", len(data))}
}

// carrying adds a message that travels inside this one.
func (r rung) carrying(inner rung) rung {
	r.text, r.names = join(r.text, inner.text), append(r.names, inner.names...)
	if r.err == nil {
		r.err = inner.err
	}
	return r
}

// join puts two spaces between the parts that are not empty.
func join(a, b string) string {
	if a == "" || b == "" {
		return a + b
	}
	return a + "  " + b
}
