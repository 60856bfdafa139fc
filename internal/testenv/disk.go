package testenv

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

const envMounts = "COVEY_TEST_MOUNTS"

// InMountNamespace is like InNamespace, for a test that calls NewDisk.
func InMountNamespace(t *testing.T) bool {
	t.Helper()
	if os.Getenv(envMounts) != "" {
		return true
	}
	wrapper := []string{Peer(t, "unshare"), "--mount"}
	if os.Geteuid() != 0 {
		wrapper = append(wrapper, "--map-root-user")
	}
	if out, err := exec.Command(wrapper[0], append(wrapper[1:], "mount", "-t", "tmpfs", "tmpfs", t.TempDir())...).CombinedOutput(); err != nil {
		t.Skipf("needs the right to mount in a namespace, as root or by user namespaces: %v: %s", err, out)
	}
	rerun(t, wrapper, envMounts)
	return false
}

// Disk is a small file system that a test can fill.
type Disk struct {
	Dir string
	t   testing.TB
}

// NewDisk mounts one for the length of a test.
func NewDisk(t testing.TB, size int) *Disk {
	t.Helper()
	d := &Disk{t.TempDir(), t}
	if out, err := exec.Command("mount", "-t", "tmpfs", "-o", fmt.Sprint("size=", size), "tmpfs", d.Dir).CombinedOutput(); err != nil {
		t.Fatalf("mount: %v: %s", err, out)
	}
	t.Cleanup(func() { _ = exec.Command("umount", "--lazy", d.Dir).Run() }) // or removing the directory reports it
	return d
}

func (d *Disk) filler() string { return filepath.Join(d.Dir, "filler") }

// Fill takes all free space but spare bytes. Files can still grow to the end of their last page.
func (d *Disk) Fill(spare int64) {
	d.t.Helper()
	f, err := os.OpenFile(d.filler(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		d.t.Fatal(err)
	}
	defer f.Close()
	for block := make([]byte, 1<<16); err == nil; {
		_, err = f.Write(block)
	}
	info, errStat := f.Stat()
	if !errors.Is(err, syscall.ENOSPC) || errStat != nil {
		d.t.Fatal(errors.Join(err, errStat))
	}
	if err := f.Truncate(info.Size() - spare); err != nil {
		d.t.Fatal(err)
	}
}

// Free gives back what Fill took.
func (d *Disk) Free() {
	d.t.Helper()
	if err := os.Remove(d.filler()); err != nil {
		d.t.Fatal(err)
	}
}
