package journal

import (
	"bytes"
	"errors"
	"os"
	"testing"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/host"
)

// version1 returns the sample as a file of version 1, and of layout 1 too.
func version1(t *testing.T) (path string, data []byte) {
	path, data, _ = sample(t)
	data[kindAt-1], data[kindAt-3] = 1, 1
	check.NoError(t, os.WriteFile(path, data, 0o600))
	return path, data
}

func TestAnEarlierVersionIsUpgradedOnce(t *testing.T) {
	path, _ := version1(t)
	shouting := Format{Kind: "test", Version: 2, Upgrade: func(_ uint64, v []byte) ([]byte, error) { return append(bytes.ToUpper(v), '!'), nil }}
	for range 2 {
		var got string
		j, err := Open(host.Machine{}, path, shouting, func(_ uint64, value []byte) error {
			got += string(value)
			return nil
		})
		check.NoError(t, err)
		if got != "TWO!" || j.Behind() {
			t.Errorf("loaded %q, and behind is %v", got, j.Behind())
		}
		check.NoError(t, j.Close())
	}
	j, _ := open(t, path)
	check.NoError(t, errors.Join(put(j, 3, "three"), j.Close()))
	expect(t, path, contents{2: "TWO!", 3: "three"})
}

func TestAFailedUpgradeLeavesTheFile(t *testing.T) {
	path, before := version1(t)
	refusing := Format{Kind: "test", Version: 2, Upgrade: func(uint64, []byte) ([]byte, error) { return nil, ErrDamaged }}
	_, err := Open(host.Machine{}, path, refusing, func(uint64, []byte) error { return nil })
	if after, _ := os.ReadFile(path); !errors.Is(err, ErrDamaged) || !bytes.Equal(before, after) {
		t.Errorf("got %v, and the file is unchanged: %v", err, bytes.Equal(before, after))
	}
}

func TestAnUpgradeDoesNotHideLostCommits(t *testing.T) {
	path, data, second := sample(t)
	data[kindAt-1] = 1
	check.NoError(t, os.WriteFile(path, data[:second], 0o600))
	same := Format{Kind: "test", Version: 2, Upgrade: func(_ uint64, v []byte) ([]byte, error) { return v, nil }}
	for range 2 {
		j, err := Open(host.Machine{}, path, same, func(uint64, []byte) error { return nil })
		check.NoError(t, err)
		if !j.Behind() {
			t.Error("the cut file is not behind")
		}
		check.NoError(t, j.Close())
	}
}
