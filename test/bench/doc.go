// Package bench measures the covey program beside Open5GS and srsEPC, where those
// are on PATH. make bench runs it, and docs/reference/performance.md describes the method.
package bench
