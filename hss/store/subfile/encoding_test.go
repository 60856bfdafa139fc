package subfile

import (
	"errors"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestAnUnmarkedEncodingMustBeNamed(t *testing.T) {
	for _, c := range []struct {
		name     Encoding
		encoding encoding.Encoding
		group    string
		line     int // of the refusal without the name
	}{
		{"windows-1252", charmap.Windows1252, "Zähler €", 2},
		{"CP1251", charmap.Windows1251, "счётчики", 2},
		{"cp850", charmap.CodePage850, "está", 2},
		{"shift_jis", japanese.ShiftJIS, "メーター", 2},
		{"utf-16le", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), "一个", 1},
		{"utf-16be", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), "一个", 1},
		{"utf-32le", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), "📟", 1},
		{"utf-32be", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), "📟", 1},
	} {
		for _, text := range []string{"imsi,k,opc,group\n$1,$K,$OPC,$G\n", "\n" + `{"imsi":"$1",$SEC,"covey":{"version":1,"group":"$G"}}`} {
			file := encoded(c.encoding, strings.Replace(text, "$G", c.group, 1))
			_, err := collect(strings.NewReader(file), Options{})
			checkRefusal(t, err, c.line, "--encoding")
			all, err := collect(strings.NewReader(file), Options{Encoding: c.name})
			if err != nil || all[0].Group != c.group {
				t.Errorf("%s: got %v, %v", c.name, all, err)
			}
		}
	}
}

func TestBytesThatAreNotUnderstoodAreRefusedWhereTheyCount(t *testing.T) {
	for _, c := range []struct {
		text     string
		encoding Encoding
		line     int
		cause    string
	}{
		{"imsi,k,opc,name\n$1,$K,$OPC,a\n$2,$K,$OPC,est\xa0", "", 3, "name: the text is not UTF-8"},
		{"\ufeffimsi,k,opc,name\n$1,$K,$OPC,\xe4", "", 2, "name: the text is not UTF-8"},
		{"imsi,k,opc\n$1,\x93$K\x94,$OPC", "", 2, "k: the text is not UTF-8"},
		{"imsi,k,opc,\x93amf\x94\n$1,$K,$OPC,9001", "", 1, "column 4: the text is not UTF-8"},
		{"Z\xe4hler,mil,$1,$K,opc,$OPC,8000,000000000000,9,dynamic", "", 1, "name: the text is not UTF-8"},
		{"imsi,k,opc,name\n$1,$K,$OPC,\xe4", "utf-8", 2, "name: the text is not utf-8"},
		{`{"imsi":"$1","security":{"k":"$K` + "\xa0" + `"}}`, "", 1, "security.k"},
		{`{"imsi":"$1",$SEC,"covey":{"name":"` + "\x81" + `"}}`, "shift_jis", 1, "covey.group: the text is not shift_jis"},
	} {
		_, err := collect(strings.NewReader(expand(c.text)), Options{Encoding: c.encoding})
		checkRefusal(t, err, c.line, c.cause)
		if !errors.Is(err, ErrEncoding) {
			t.Errorf("%v is not ErrEncoding", err)
		}
	}
}

func TestAGroupThatIsOverriddenNeedsNoEncoding(t *testing.T) {
	for _, text := range []string{"imsi,k,opc,group\n$1,$K,$OPC,\xe4", `{"imsi":"$1",$SEC,"covey":{"group":"` + "\xe4" + `"}}`} {
		if got := mustRead(t, text, Options{Group: "all"})[0].Group; got != "all" {
			t.Errorf("the group is %q", got)
		}
	}
}

func TestAByteOrderMarkOverridesTheName(t *testing.T) {
	for _, e := range []encoding.Encoding{
		unicode.UTF8BOM, unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		if got := mustRead(t, encoded(e, "imsi,k,opc,name\n$1,$K,$OPC,Zähler"), Options{Encoding: "latin1"})[0].Name; got != "Zähler" {
			t.Errorf("%v: the name is %q", e, got)
		}
	}
}
