package session

import "fmt"

// Reason is why a request is refused. Each protocol has its own cause for it.
type Reason uint8

// The reasons.
const (
	UnknownAPN        Reason = iota + 1
	TypeNotServed            // the APN has no pool or server for the PDN type
	NoResources              // a limit is reached, or the state file fails
	PoolExhausted            // every dynamic address is in use
	AddressTaken             // the static address is reserved or in use
	NoDedicatedBearer        // the session can have none
	NotGranted               // no rule of the APN has room for it
	Collision                // the bearer is being changed already
	BadFilters               // the change does not fit the bearer's filters
	Gone                     // the bearer was removed meanwhile
	BadIdentity              // the peer chose an EBI that the bearer cannot have
)

// Refusal is the error of a request that changed nothing, unless its method says so.
type Refusal struct {
	Reason Reason
	Detail string // in words for an operator
}

func (r *Refusal) Error() string { return r.Detail }

func refusal(reason Reason, format string, args ...any) error {
	return &Refusal{reason, fmt.Sprintf(format, args...)}
}
