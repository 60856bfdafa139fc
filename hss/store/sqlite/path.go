package sqlite

import (
	"cmp"
	"path/filepath"
	"syscall"
)

// canonical gives a file, which need not exist, one name, so that all processes
// find the same files beside it.
func canonical(path string) (string, error) {
	var name string
	if !exists(path) {
		path, name = filepath.Split(path)
	}
	path, err := filepath.EvalSymlinks(cmp.Or(path, "."))
	return filepath.Join(absolute(path), name), err
}

// absolute is filepath.Abs, but right about ".." in a directory that was entered
// by a link. It returns path itself if the working directory is unknown.
func absolute(path string) string {
	dir, err := syscall.Getwd()
	if err != nil || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}
