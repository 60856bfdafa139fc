package journal

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/covey-epc/covey/internal/check"
)

func behind(t *testing.T, path string) bool {
	t.Helper()
	j, _ := open(t, path)
	check.NoError(t, j.Close())
	return j.Behind()
}

func TestLostCommitsAreNoticed(t *testing.T) {
	for name, spoil := range map[string]func(data []byte, second int) []byte{
		"an older copy":   func(data []byte, second int) []byte { return data[:second] },
		"a cut":           func(data []byte, _ int) []byte { return data[:len(data)-1] },
		"a zeroed end":    func(data []byte, second int) []byte { clear(data[second:]); return data },
		"an emptied file": func([]byte, int) []byte { return nil },
	} {
		path, data, second := sample(t)
		if behind(t, path) {
			t.Fatal("a whole file is behind")
		}
		check.NoError(t, os.WriteFile(path, spoil(data, second), 0o600))
		if first, again := behind(t, path), behind(t, path); !first || !again {
			t.Errorf("%s is not noticed until the next commit: %v, %v", name, first, again)
		}
		j, _ := open(t, path)
		check.NoError(t, errors.Join(put(j, 3, "three"), j.Close()))
		if behind(t, path) {
			t.Errorf("after %s and a commit, the file is still behind", name)
		}
	}
}

func TestACopyIsNoticedAfterTheFileWasDeleted(t *testing.T) {
	path, data, _ := sample(t)
	check.NoError(t, os.Remove(path))
	j, _ := open(t, path)
	check.NoError(t, errors.Join(put(j, 3, "three"), j.Close(), os.WriteFile(path, data, 0o600)))
	if !behind(t, path) {
		t.Error("it is not noticed")
	}
}

func TestACrashLosesNoCommit(t *testing.T) {
	path, data, _ := sample(t)
	check.NoError(t, os.WriteFile(path, append(data, "half a commit"...), 0o600))
	if behind(t, path) {
		t.Error("a commit that never ended counts as lost")
	}
}

func TestACutIsNoticedWithoutAMark(t *testing.T) {
	path, data, _ := sample(t)
	check.NoError(t, errors.Join(os.Remove(path+markSuffix), os.WriteFile(path, data[:len(data)-1], 0o600)))
	if first, again := behind(t, path), behind(t, path); !first || !again {
		t.Errorf("it is not noticed until the next commit: %v, %v", first, again)
	}
}

func TestACompactedFileMovesWithItsMark(t *testing.T) {
	path, _, _ := sample(t)
	j, _ := open(t, path)
	for range 4 {
		check.NoError(t, put(j, 2, strings.Repeat("x", minCompaction/4)))
	}
	j.workers.Wait()
	check.NoError(t, j.Close())
	if j.size > minCompaction/2 {
		t.Fatal("the file was not compacted")
	}
	elsewhere := t.TempDir()
	check.NoError(t, os.CopyFS(elsewhere, os.DirFS(filepath.Dir(path))))
	if behind(t, filepath.Join(elsewhere, "state")) {
		t.Error("the copy is behind")
	}
}
