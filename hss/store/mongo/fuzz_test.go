package mongo

import (
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/covey-epc/covey/aka"
)

// Other programs write the documents, so each is served whole and valid, or not
// at all. They are fuzzed as extended JSON, as the server stores only sound BSON.
func FuzzDocument(f *testing.F) {
	const security = `"imsi":"001010000000001","security":{"k":"465B5CE8 B199B49F AA5F0A2E E238A6BC","op":null,"opc":"E8ED289DEBA952E4283B54E88E6183CA","amf":"8000","sqn":{"$numberLong":"97"}}`
	f.Add(`{` + security + `,"mme_host":["mme.localdomain"],"mme_realm":"localdomain","purge_flag":[false]}`)
	f.Add(`{` + security + `,"msisdn":["4412345"],"ambr":{"uplink":{"value":1,"unit":3},"downlink":{"value":1.0,"unit":3}},"subscriber_status":0,
		"access_restriction_data":32,"subscribed_rau_tau_timer":12,"slice":[{"sst":1,"default_indicator":true,"session":[{"name":"internet","type":3,
		"ue":{"ipv4":"10.45.0.9"},"ambr":{"uplink":{"value":1,"unit":2},"downlink":{"value":1,"unit":2}},"qos":{"index":9,"arp":{"priority_level":8}}}]}]}`)
	f.Add(`{"imsi":"001010000000001","security":{"k":"00"}}`)
	f.Fuzz(func(t *testing.T, text string) {
		var e entry
		if bson.UnmarshalExtJSON([]byte(text), false, &e.raw) != nil {
			return
		}
		if err := e.decode(); e.served() != (err == nil) {
			t.Fatalf("served is %v with the error %v", e.served(), err)
		}
		if e.record.SQN > aka.MaxSQN || e.served() && e.record.Validate() != nil {
			t.Errorf("it is read as %+v", e.record)
		}
	})
}
