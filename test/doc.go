// Package test runs covey against programs that others wrote: Open5GS and
// srsRAN. The tests need the build tag interop, take the programs from PATH and
// skip without them. See docs/reference/interoperability.md.
package test
