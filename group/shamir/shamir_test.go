package shamir

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/covey-epc/covey/group"
)

var p = new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), 128), big.NewInt(159))

func (a element) big() *big.Int {
	b := a.bytes()
	return new(big.Int).SetBytes(b[:])
}

func checkField(t *testing.T, a, b element) {
	check := func(op string, got element, want *big.Int) {
		if got.big().Cmp(want.Mod(want, p)) != 0 {
			t.Fatalf("%x %s %x = %x, want %x", a, op, b, got, want)
		}
	}
	check("+", a.add(b), new(big.Int).Add(a.big(), b.big()))
	check("*", a.mul(b), new(big.Int).Mul(a.big(), b.big()))
	check("||", reduce(a, b), new(big.Int).Add(new(big.Int).Lsh(a.big(), 128), b.big()))
	if inverse := new(big.Int).ModInverse(a.big(), p); inverse != nil {
		check("inverted", a.invert(), inverse)
	}
	if New().WellFormed(a.bytes()) != (a.big().Cmp(p) < 0) {
		t.Fatalf("%x is misjudged against p", a)
	}
}

// The words are those at which a carry or the last subtraction begins.
func TestFieldAtItsEdges(t *testing.T) {
	const top = 1<<64 - 1
	var edges []element
	for _, hi := range []uint64{0, 1, top / c, top/c + 1, 1 << 63, top} {
		for _, lo := range []uint64{0, 1, c, top / c, 1 << 63, top - c, top - c + 1, top - c + 2, top} {
			edges = append(edges, element{hi, lo})
		}
	}
	for _, a := range edges {
		for _, b := range edges {
			checkField(t, a, b)
		}
	}
}

func FuzzField(f *testing.F) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		f.Add(random.Uint64(), random.Uint64(), random.Uint64(), random.Uint64())
	}
	f.Fuzz(func(t *testing.T, a1, a0, b1, b0 uint64) { checkField(t, element{a1, a0}, element{b1, b0}) })
}

func TestCheckValue(t *testing.T) {
	answered := group.NewBitmap(4)
	for _, x := range []int{1, 2, 4} {
		answered.Set(x - 1)
	}
	if got := New().Aggregate(answered, []group.Tag{{15: 10}, {15: 19}, {15: 49}}); got != (group.Tag{15: 5}) {
		t.Errorf("S = %x, want 5", got)
	}
}

// onPolynomial returns the shares of k random members under a random polynomial of degree k-1, and its value at 0.
func onPolynomial(random *rand.Rand, k int) (group.Bitmap, []group.Tag, *big.Int) {
	answered, coefficients := group.NewBitmap(group.MaxEntries), make([]*big.Int, k)
	secret := new(big.Int)
	for i, index := range random.Perm(group.MaxEntries)[:k] {
		answered.Set(index)
		secret = element{random.Uint64() >> 1, random.Uint64()}.big()
		coefficients[i] = secret
	}
	shares := make([]group.Tag, k)
	for rank, index := range answered.All() {
		y := new(big.Int)
		for _, coefficient := range coefficients {
			y.Mul(y, big.NewInt(int64(index+1))).Add(y, coefficient).Mod(y, p)
		}
		y.FillBytes(shares[rank][:])
	}
	return answered, shares, secret
}

func TestAggregateRecoversTheSecret(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, k := range []int{0, 1, 2, 3, 7, 8, 9, 10, 100, 255, 256} {
		answered, shares, secret := onPolynomial(random, k)
		if got := New().Aggregate(answered, shares); load(got[:]).big().Cmp(secret) != 0 {
			t.Errorf("%d members: S = %x, want %x", k, got, secret)
		}
	}
}

func BenchmarkAggregate(b *testing.B) {
	for _, k := range []int{10, 100, 256} {
		answered, shares, _ := onPolynomial(rand.New(rand.NewPCG(1, 2)), k)
		b.Run(fmt.Sprint(k), func(b *testing.B) {
			for b.Loop() {
				New().Aggregate(answered, shares)
			}
		})
	}
}
