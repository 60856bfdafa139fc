package journal

import (
	"bytes"
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/host"
)

type contents = map[uint64]string

func open(t testing.TB, path string) (*Journal, contents) {
	t.Helper()
	got := contents{}
	j, err := Open(host.Machine{}, path, Format{Kind: "test", Version: 2}, func(key uint64, value []byte) error {
		got[key] = string(value)
		return nil
	})
	check.NoError(t, err)
	t.Cleanup(func() { check.NoError(t, j.Close()) })
	return j, got
}

func put(j *Journal, key uint64, value string) error {
	var b Batch
	b.Put(key, []byte(value))
	return j.Commit(&b)
}

func expect(t *testing.T, path string, want contents) {
	t.Helper()
	j, got := open(t, path)
	check.NoError(t, j.Close())
	if !maps.Equal(got, want) {
		t.Fatalf("the file has %d keys, not the %d wanted, or other values", len(got), len(want))
	}
}

// sample returns a file of two commits, and where the second starts.
func sample(t testing.TB) (path string, data []byte, second int) {
	path = filepath.Join(t.TempDir(), "state")
	j, _ := open(t, path)
	check.NoError(t, put(j, 1, "one"))
	second = int(j.size)
	var a, b Batch
	a.Put(2, []byte("two"))
	b.Delete(1)
	check.NoError(t, errors.Join(j.Commit(&a, &b), j.Close()))
	data, err := os.ReadFile(path)
	check.NoError(t, err)
	return path, data, second
}

func TestTornCommitIsDroppedWhole(t *testing.T) {
	path, data, second := sample(t)
	expect(t, path, contents{2: "two"})
	for cut := second; cut < len(data); cut++ {
		check.NoError(t, os.WriteFile(path, append(data[:cut:cut], bytes.Repeat([]byte{0xee}, cut%2*64)...), 0o600))
		j, _ := open(t, path)
		check.NoError(t, errors.Join(put(j, 3, "three"), j.Close()))
		expect(t, path, contents{1: "one", 3: "three"})
	}
}

func TestRefusedFilesAreUntouched(t *testing.T) {
	path, data, second := sample(t)
	flip := func(at int) []byte {
		b := bytes.Clone(data)
		b[at] ^= 4
		return b
	}
	for name, c := range map[string]struct {
		data []byte
		want error
	}{
		"text":           {[]byte("hello\n"), ErrForeign},
		"another kind":   {flip(kindAt + 1), ErrForeign},
		"newer values":   {flip(kindAt - 1), ErrVersion},
		"newer layout":   {flip(kindAt - 3), ErrVersion},
		"damaged value":  {flip(second - 1), ErrDamaged},
		"damaged length": {flip(kindAt + 5), ErrDamaged},
	} {
		check.NoError(t, os.WriteFile(path, c.data, 0o600))
		_, err := Open(host.Machine{}, path, Format{Kind: "test", Version: 2}, func(uint64, []byte) error { return nil })
		if after, _ := os.ReadFile(path); !errors.Is(err, c.want) || !bytes.Equal(after, c.data) {
			t.Errorf("%s: got %v, want %v and no change", name, err, c.want)
		}
	}
}

func TestCompactionUnderLoad(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state")
	j, want := open(t, path)
	check.NoError(t, j.SetMeta([]byte{7}))
	random := rand.New(rand.NewPCG(1, 2))
	var b Batch
	for range 150 {
		b.Reset()
		for range 100 {
			key := random.Uint64N(300)
			if random.IntN(4) == 0 {
				b.Delete(key)
				delete(want, key)
			} else {
				want[key] = strings.Repeat(string(rune('a'+random.IntN(26))), random.IntN(3000))
				b.Put(key, []byte(want[key]))
			}
		}
		check.NoError(t, j.Commit(&b))
	}
	j.workers.Wait()
	check.NoError(t, put(j, 1000, "last")) // starts a compaction if the last one fell behind
	want[1000] = "last"
	j.workers.Wait()
	if info, err := os.Stat(path); err != nil || info.Size() > minCompaction || info.Mode() != 0o600 {
		t.Errorf("after 17 MB of changes: %+v, %v", info, err)
	}
	if _, err := Open(host.Machine{}, path, Format{Kind: "test", Version: 2}, nil); !errors.Is(err, ErrLocked) {
		t.Errorf("second Open: %v", err)
	}
	check.NoError(t, j.Close())
	expect(t, path, want)
	j, _ = open(t, path)
	if !bytes.Equal(j.Meta(), []byte{7}) {
		t.Errorf("Meta = %v", j.Meta())
	}
}

func TestFailedWriteLeavesItUsable(t *testing.T) {
	path, _, _ := sample(t)
	j, _ := open(t, path)
	var limit syscall.Rlimit
	check.NoError(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit))
	check.NoError(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 1 << 20, Max: limit.Max}))
	err := put(j, 3, strings.Repeat("x", 2<<20))
	check.NoError(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit))
	if err == nil {
		t.Fatal("a write past the limit succeeded")
	}
	check.NoError(t, errors.Join(put(j, 4, "four"), j.Close()))
	expect(t, path, contents{2: "two", 4: "four"})
}

func FuzzOpen(f *testing.F) {
	path, data, _ := sample(f)
	f.Add(data)
	f.Fuzz(func(t *testing.T, data []byte) {
		check.NoError(t, os.WriteFile(path, data, 0o600))
		want := contents{9: "nine"}
		j, err := Open(host.Machine{}, path, Format{Kind: "test", Version: 2}, func(key uint64, value []byte) error {
			want[key] = string(value)
			return nil
		})
		if err == nil {
			check.NoError(t, errors.Join(put(j, 9, want[9]), j.Close()))
			expect(t, path, want)
		}
	})
}

func BenchmarkCommit1000(b *testing.B) {
	j, _ := open(b, filepath.Join(b.TempDir(), "state"))
	var batch Batch
	for key := range uint64(1000) {
		batch.Put(key, make([]byte, 200))
	}
	b.SetBytes(int64(batch.Len()))
	for b.Loop() {
		check.NoError(b, j.Commit(&batch))
	}
}
