// Package schemes lists the attach schemes. A new one needs a line here, and
// no change outside its own package.
package schemes

import (
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/dgbaka"
	"github.com/covey-epc/covey/group/hgmaka"
	"github.com/covey-epc/covey/group/shamir"
)

// All returns every scheme.
func All() group.Schemes {
	return group.Schemes{
		hgmaka.New(),
		shamir.New(),
		dgbaka.New(),
	}
}
