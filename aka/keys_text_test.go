package aka

import "testing"

func TestCredentialsAreReadFromText(t *testing.T) {
	var c Credentials
	const digits = "000102030405060708090a0b0c0d0e0f"
	if c.K.UnmarshalText([]byte(digits)) != nil || c.OPc.UnmarshalText([]byte(digits)) != nil || c.K[15] != 15 || c.OPc[14] != 14 {
		t.Error("a key was not read")
	}
	if c.K.UnmarshalText([]byte(redacted)) == nil {
		t.Error("a redacted key was read")
	}
}
