package testenv

import "syscall"

// dieWithParent leaves no process behind when a test binary panics or times out.
func dieWithParent(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGKILL }
