// Package sealed marks the public interfaces that only covey implements, and
// that may therefore gain methods.
package sealed

// Interface is embedded in such an interface.
type Interface interface{ sealed() }

// Mark is embedded in its implementations.
type Mark struct{}

func (Mark) sealed() {}
