//go:build interop

package s1ap

import "testing"

func TestInteropTsharkReadsEveryMessage(t *testing.T) { suite.Tshark(t) }
