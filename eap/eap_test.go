package eap

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/check"
)

// The four cases of RFC 9048 Appendix D.
func TestKeysOfRFC9048(t *testing.T) {
	const identity = "0555444333222111"
	first := [3]string{"bb52e91c747ac3ab2a5c23d15ee351d5", "9744871ad32bf9bbd1dd5ce54e3e2e5a", "5349fbe098649f948f5d2e973a81c00f"}
	made := [3]string{strings.Repeat("a0", 16), strings.Repeat("b0", 16), strings.Repeat("c0", 16)}
	for i, c := range []struct {
		autnIKCK [3]string
		network  string
		want     [7]string
	}{
		{first, "WLAN", [7]string{
			"0093962d0dd84aa5684b045c9edffa04", "ccfc230ca74fcc96c0a5d61164f5a76c", "766fa0a6c317174b812d52fbcd11a179",
			"0842ea722ff6835bfa2032499fc3ec23c2f0e388b4f07543ffc677f1696d71ea",
			"cf83aa8bc7e0aced892acc98e76a9b2095b558c7795c7094715cb3393aa7d17a",
			"67c42d9aa56c1b79e295e3459fc3d187d42be0bf818d3070e362c5e967a4d544e8ecfe19358ab3039aff03b7c930588c055babee58a02650b067ec4e9347c75a",
			"f861703cd775590e16c7679ea3874ada866311de290764d760cf76df647ea01c313f69924bdd7650ca9bac141ea075c4ef9e8029c0e290cdbad5638b63bc23fb",
		}},
		{first, "HRPD", [7]string{
			"3820f0277fa5f77732b1fb1d90c1a0da", "db94a0ab557ef6c9ab48619ca05b9a9f", "05ad73ac915fce89ac77e1520d82187b",
			"5b4acaef62c6ebb8882b2f3d534c4b35277337a00184f20ff25d224c04be2afd",
			"3f90bf5c6e5ef325ff04eb5ef6539fa8cca8398194fbd00be425b3f40dba10ac",
			"87b321570117cd6c95ab6c436fb5073ff15cf85505d2bc5bb7355fc21ea8a75757e8f86a2b138002e05752913bb43b82f868a96117e91a2d95f526677d572900",
			"c891d5f20f148a1007553e2dea555c9cb672e9675f4a66b4bafa027379f93aee539a5979d0a0042b9d2ae28bed3b17a31dc8ab75072b80bd0c1da612466e402c",
		}},
		{made, "WLAN", [7]string{
			"cd4c8e5c68f57dd1d7d7dfd0c538e577", "3ece6b705dbbf7dfc459a11280c65524", "897d302fa2847416488c28e20dcb7be4",
			"c40700e7722483ae3dc7139eb0b88bb558cb3081eccd057f9207d1286ee7dd53",
			"0a591a22dd8b5b1cf29e3d508c91dbbdb4aee23051892c42b6a2de66ea504473",
			"9f7dca9e37bb22029ed986e7cd09d4a70d1ac76d95535c5cac40a7504699bb8961a29ef6f3e90f183de5861ad1bedc81ce9916391b401aa006c98785a5756df7",
			"724de00bdb9e568187be3fe746114557d5018779537ee37f4d3c6c738cb97b9dc651bc19bfadc344ffe2b52ca78bd8316b51dacc5f2b1440cb9515521cc7ba23",
		}},
		{made, "HRPD", [7]string{
			"8310a71ce6f754889613da8f64d5fb46", "5adf14360ae838192db23f6fcb7f8c76", "745e7439ba238f50fcac4d15d47cd1d9",
			"3e1d2aa4e677025cfd862a4be18361a13a645765571463df833a9759e8099879",
			"99da835e2ae82462576fe6516fad1f802f0fa1191655dd0a273da96d04e0fcd3",
			"c6d3a6e0ceea951eb20d74f32c3061d0680a04b0b086ee8700ace3e0b95fa02683c287beee44432294ff98af26d2cc783bace75c4b0af7fdfeb5511ba8e4cbd0",
			"7fb56813838adafa99d140c2f198f6dacebfb6afee444961105402b508c7f363352cb2919644b50463e6a69354150147ae09cbc54b8a651d8787a6893ed8536d",
		}},
	} {
		ck, ik := aka.DeriveCKIKPrime(aka.CK(check.Hex(c.autnIKCK[2])), aka.IK(check.Hex(c.autnIKCK[1])), c.network, aka.AUTN(check.Hex(c.autnIKCK[0])))
		k, keys := derive(AKAPrime, identity, ck, ik)
		for j, got := range [][]byte{ck[:], ik[:], k.encr[:], k.aut[:], k.re[:], keys.MSK[:], keys.EMSK[:]} {
			if !bytes.Equal(got, check.Hex(c.want[j])) {
				t.Errorf("case %d: %s is %x", i+1, [...]string{"CK'", "IK'", "K_encr", "K_aut", "K_re", "MSK", "EMSK"}[j], got)
			}
		}
	}
}

// The example in change notice 1 of FIPS 186-2.
func TestGeneratorOfFIPS186(t *testing.T) {
	got := fipsPRF([20]byte(check.Hex("bd029bbe7f51960bcf9edb2b61f06f0feb5a38b6")), 40)
	if want := check.Hex("2070b3223dba372fde1c0ffc7b2e3b498b260614 3c6c18bacb0f6c55babb13788e20d737a3275116"); !bytes.Equal(got, want) {
		t.Errorf("got %x", got)
	}
}

func TestPackets(t *testing.T) {
	private := Packet{Code: Request, ID: 9, Type: Expanded(32473, 1), Data: []byte{7}}
	for wire, p := range map[string]Packet{
		"03 09 0004":                                   {Code: Success, ID: 9},
		"02 09 0006 01 61":                             {Code: Response, ID: 9, Type: Identity, Data: []byte("a")},
		"01 09 000d fe007ed900000001 07":               private,
		"02 09 0006 03 00":                             Packet{ID: 9, Type: AKA}.Refuse(),
		"02 09 0007 03 32 fe":                          Packet{ID: 9, Type: AKA}.Refuse(AKAPrime, private.Type),
		"02 09 0014 fe00000000000003 fe00000000000032": private.Refuse(AKAPrime),
	} {
		read, err := Parse(append(check.Hex(wire), 0, 0)) // with a lower layer's padding
		if got := p.Append(nil); !bytes.Equal(got, check.Hex(wire)) || err != nil || read.Type != p.Type || !bytes.Equal(read.Append(nil), got) {
			t.Errorf("%v: wrote %x, and read %+v, %v", p, got, read, err)
		}
	}
	if offers := private.Refuse(AKAPrime, private.Type).Offers(); !slices.Equal(offers, []Type{AKAPrime, private.Type}) {
		t.Errorf("offers %v", offers)
	}
	for _, wire := range []string{"", "010000", "01000003", "01000004", "0100000601", "05000004", "01000008fe000000"} {
		if _, err := Parse(check.Hex(wire)); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: %v", wire, err)
		}
	}
}

func TestAttributes(t *testing.T) {
	for wire, want := range map[string]string{
		"c8010000 0e020003 61626300": "", // one to skip, and AT_IDENTITY
		"18010002 18010001":          "",
		"63010000":                   "attribute 99 is unknown",
		"0d010000 0d010000":          "AT_ANY_ID_REQ occurs twice",
		"0d000000":                   "AT_ANY_ID_REQ has a bad length",
		"0b050000 00":                "AT_MAC has a bad length",
		"0b010000":                   "AT_MAC has a bad value",
		"0e020005 61626364":          "AT_IDENTITY has a bad value",
		"03020021 00000000":          "AT_RES has a bad value",
	} {
		if _, err := parseAttributes(check.Hex(wire)); (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", wire, err, want)
		}
	}
}

func TestTemporaryNames(t *testing.T) {
	ours, theirs := NewServer(ServerConfig{}, nil).masks, NewServer(ServerConfig{}, nil).masks
	for _, digits := range []string{"001010", "0010100", "99970000000099", "001010000000001"} {
		imsi := eps.MustIMSI(digits)
		name := ours.hide(imsi)
		got, ok := ours.reveal(strings.ToLower(name))
		if _, foreign := theirs.reveal(name); got != imsi || !ok || foreign || name == ours.hide(imsi) {
			t.Errorf("%v became %s, and then %v", imsi, name, got)
		}
	}
	if got := Realm(eps.MustPLMN("234/15")); got != "wlan.mnc015.mcc234.3gppnetwork.org" {
		t.Error(got)
	}
}

func TestKeysDoNotPrint(t *testing.T) {
	if got := fmt.Sprintf("%v %x", Keys{}, Key{}); got != "{[redacted] [redacted]} [redacted]" {
		t.Error(got)
	}
}
