//go:build interop

package x2ap

import "testing"

func TestInteropTsharkReadsEveryMessage(t *testing.T) { suite.Tshark(t) }
