package shamir

import "github.com/covey-epc/covey/group"

// ID is the scheme's number.
const ID group.SchemeID = 2

// New returns the scheme.
func New() group.Scheme { return scheme{group.GrantExchange{Prove: Share}} }

type scheme struct{ group.GrantExchange }

// Share is the member's y in a run with key T. It stands for the paper's token f(TID).
func Share(t group.RunKey, box group.Box) group.Tag {
	return reduceBytes(group.F(t, "share", box.After()...)).bytes()
}

func (scheme) Traits() group.Traits {
	return group.Traits{ID: ID, Name: "shamir", Title: "Shamir", Family: group.GrantBased, ItemSize: group.GrantItemSize, Aggregates: true}
}

func (scheme) WellFormed(share group.Tag) bool { return load(share[:]).canonical() }

// Aggregate returns S, the sum over i of y_i times the product over q != i of
// x_q / (x_q - x_i). With X the product of all x, that is
//
//	X * sum of y_i / d_i,  where d_i = x_i * product over q != i of (x_q - x_i)
//
// and the fractions are added over a common denominator, to be inverted once.
func (scheme) Aggregate(answered group.Bitmap, shares []group.Tag) group.Tag {
	if len(shares) == 1 { // a lone member's attach need not pay for an inversion
		return shares[0]
	}
	xs := make([]uint64, 0, group.MaxEntries)
	for _, index := range answered.All() {
		xs = append(xs, uint64(index)+1)
	}
	product, numerator, denominator := one, element{}, one
	for i, x := range xs {
		d := divisor(xs, i)
		numerator = numerator.mul(d).add(load(shares[i][:]).mul(denominator))
		denominator = denominator.mul(d)
		product = product.mul(element{lo: x})
	}
	return product.mul(numerator).mul(denominator.invert()).bytes()
}

// divisor returns d_i for rising xs. These are public, so it may branch on them.
func divisor(xs []uint64, i int) element {
	// A difference is below 256, so a word gathers seven or more for each
	// multiplication in the field.
	d, word := one, xs[i]
	for q, x := range xs {
		if q == i {
			continue
		}
		if word >= 1<<56 {
			d, word = d.mul(element{lo: word}), 1
		}
		word *= max(x, xs[i]) - min(x, xs[i])
	}
	d = d.mul(element{lo: word})
	if i%2 == 1 { // i of the differences are negative
		d = d.mul(minusOne)
	}
	return d
}
