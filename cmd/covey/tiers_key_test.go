package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/covey-epc/covey/nf"
)

func TestExampleKeyServesOnlyOnLoopback(t *testing.T) {
	for function, setting := range map[string]string{"mtcgw": "mtcgw.s1gw.key", "s1gw": "s1gw.gateways.0.key"} {
		example, err := os.ReadFile("../../configs/" + function + ".yaml")
		if err != nil {
			t.Fatal(err)
		}
		check := func(changes ...string) error {
			path := filepath.Join(t.TempDir(), "covey.yaml")
			putFile(t, path, strings.NewReplacer(changes...).Replace(string(example)))
			_, err := nf.Load(path, "")
			return err
		}
		for address, public := range map[string]bool{"127.9.9.9:1": false, `"[::1]:1"`: false, "192.0.2.1:1": true, "0.0.0.0:1": true, `"[::]:1"`: true} {
			err := check("127.0.0.22:36498", address)
			if (err != nil) != public || public && !strings.Contains(err.Error(), setting+": the example key is public") {
				t.Errorf("%s at %s: %v", function, address, err)
			}
			if err := check("127.0.0.22:36498", address, "6578616d", "00000000"); err != nil {
				t.Errorf("%s at %s, with another key: %v", function, address, err)
			}
		}
	}
}
