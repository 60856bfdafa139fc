package aka

import "testing"

func TestKeyTagFollowsEveryPartOfTheKeys(t *testing.T) {
	keys := Credentials{K: K{1}, OPc: OPc{2}}
	if got, want := keys.Tag(), KeyTag(0x812a046c); got != want { // by Python's hashlib
		t.Errorf("the tag is %#x, and state files hold %#x", got, want)
	}
	for _, other := range []Credentials{{K: K{3}, OPc: OPc{2}}, {K: K{1}, OPc: OPc{3}}, {Algorithm: XOR, K: K{1}, OPc: OPc{2}}} {
		if other.Tag() == keys.Tag() {
			t.Error("other keys have the same tag")
		}
	}
}
