package testenv

import (
	"bytes"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

// Tshark asks Wireshark's dissectors about a capture file. Each question runs
// tshark once, and fails the test if tshark does.
type Tshark struct {
	t    testing.TB
	path string
	args []string
}

// NewTshark prepares questions about file, with further arguments for tshark
// such as "-d", "udp.port==5000,sctp". Checksums are verified. Ciphered NAS is
// left alone, or tshark would guess that it is plain and call it malformed;
// "-o", "nas-eps.null_decipher:TRUE" shows what EEA0 carries.
func NewTshark(t testing.TB, file string, args ...string) *Tshark {
	t.Helper()
	return &Tshark{t, Packaged(t, "tshark"), append([]string{
		"-n", "-r", file,
		"-o", "nas-eps.null_decipher:FALSE",
		"-o", "sctp.checksum:CRC-32C",
		"-o", "sctp.reassembly:TRUE",
		"-o", "ip.check_checksum:TRUE",
		"-d", "udp.port==36498-36499,data", // capture.BackhaulPort and CapillaryPort, or tshark would guess at them
	}, args...)}
}

// Count returns how many packets match a display filter. In a file from
// capture.Writer, that is how many messages do.
func (s *Tshark) Count(filter string) int {
	s.t.Helper()
	return len(s.Fields(filter, "frame.number"))
}

// Fields returns a row for each packet that matches filter, with a column for
// each field. A field that occurs several times is joined by commas.
func (s *Tshark) Fields(filter string, fields ...string) [][]string {
	s.t.Helper()
	args := []string{"-Y", filter, "-T", "fields"}
	for _, f := range fields {
		args = append(args, "-e", f)
	}
	var rows [][]string
	for line := range strings.Lines(s.Run(args...)) {
		rows = append(rows, strings.Split(strings.TrimSuffix(line, "\n"), "\t"))
	}
	return rows
}

// Values returns every occurrence of a field in the packets that match filter.
func (s *Tshark) Values(filter, field string) []string {
	s.t.Helper()
	var values []string
	for _, row := range s.Fields(filter, field) {
		values = slices.AppendSeq(values, strings.FieldsFuncSeq(row[0], func(r rune) bool { return r == ',' }))
	}
	return values
}

// Malformed describes each packet that is malformed or draws an expert's error.
func (s *Tshark) Malformed() []string {
	s.t.Helper()
	var found []string
	for _, row := range s.Fields(`_ws.malformed || _ws.expert.severity == "Error"`, "frame.number", "frame.protocols", "_ws.expert.message") {
		found = append(found, "packet "+strings.Join(row, " "))
	}
	return found
}

// Run returns what tshark prints with these further arguments, such as "-V".
func (s *Tshark) Run(args ...string) string {
	s.t.Helper()
	var stderr bytes.Buffer
	cmd := exec.Command(s.path, slices.Concat(s.args, args)...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		s.t.Fatalf("%v: %v\n%s", cmd, err, &stderr)
	}
	return string(out)
}
