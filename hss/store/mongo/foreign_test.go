//go:build interop

package mongo

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/internal/check"
)

// fromTheWeb is a document in the form that Open5GS's web interface stores.
const fromTheWeb = `{"schema_version": 1, "imsi": "001010000000000", "msisdn": ["111", "222"], "imeisv": [],
	"mme_host": [], "mme_realm": [], "purge_flag": [], "__v": 0,
	"security": {"k": "00112233 44556677 8899AABB CCDDEEFF", "op": "000102030405060708090A0B0C0D0E0F", "opc": null, "amf": "8000"},
	"ambr": {"downlink": {"value": 1000, "unit": 2}, "uplink": {"value": 1.0, "unit": 3}},
	"slice": [
		{"_id": "slice 1", "sst": 1, "default_indicator": true, "session": [
			{"_id": "session 1", "name": "internet", "type": 3, "ue": {"ipv4": "10.45.0.7"}, "lbo_roaming_allowed": true,
				"qos": {"index": 9, "arp": {"priority_level": 8, "pre_emption_capability": 1, "pre_emption_vulnerability": 1}},
				"pcc_rule": [{"_id": "rule 1", "flow": [{"direction": 1, "description": "permit out ip from any to assigned"}]}]},
			{"_id": "session 2", "name": "old", "type": 1, "qos": {"index": 8}}]},
		{"_id": "slice 2", "sst": 2, "sd": "000080", "session": [
			{"_id": "session 3", "name": "ims", "type": 3, "qos": {"index": 5}, "pcc_rule": [{"_id": "rule 2"}]}]}],
	"access_restriction_data": 32, "subscriber_status": 0, "network_access_mode": 2, "subscribed_rau_tau_timer": 12}`

func (r *rig) webInsert() {
	var d bson.D
	check.NoError(r, bson.UnmarshalExtJSON([]byte(fromTheWeb), false, &d))
	check.Must(r.db.subscribers.InsertOne(r.ctx, d))
}

func (r *rig) webSet(field string, value any) {
	check.Must(r.db.subscribers.UpdateOne(r.ctx, bson.M{"imsi": imsi.String()}, bson.M{"$set": bson.M{field: value}}))
}

func (r *rig) document() bson.Raw {
	return check.Must(r.db.subscribers.FindOne(r.ctx, bson.M{"imsi": imsi.String()}).Raw())
}

// has compares fields, by their dotted paths, with their extended JSON.
func (r *rig) has(want map[string]string) {
	r.Helper()
	d := r.document()
	for path, value := range want {
		check.Is(r, path, d.Lookup(strings.Split(path, ".")...).String(), value)
	}
}

func foreignFieldsSurvive(r *rig) {
	r.webInsert()
	before, s := r.document(), r.serve()
	r.draw(s)
	r.register(s, "mme.example")
	check.NoError(r, r.db.Update(r.ctx, only, func(s *store.Subscriber) error {
		s.Name, s.Group = "meter", "g"
		return nil
	}))
	for _, e := range check.Must(before.Elements()) {
		if !slices.Contains([]string{"security", "mme_host", "mme_realm", "purge_flag"}, e.Key()) {
			r.has(map[string]string{e.Key(): e.Value().String()})
		}
	}
	r.has(map[string]string{
		"security.sqn": `{"$numberLong":"64"}`, "security.op": before.Lookup("security", "op").String(),
		"mme_host": `"mme.example"`, "mme_realm": `"example"`, "purge_flag": "false", "covey": "",
	})
	check.Is(r, "the type of mme_timestamp", r.document().Lookup("mme_timestamp").Type, bson.TypeInt64)

	var want store.Subscriber
	check.NoError(r, r.db.Update(r.ctx, only, func(s *store.Subscriber) error {
		sub := &s.Subscription
		internet, ims := sub.APNs[0], sub.APNs[2]
		internet.QCI, internet.IPv4 = 7, ims.IPv4
		sub.APNs = store.Complete([]eps.APNConfig{ims, {Name: "raw", Type: eps.NonIP}, internet, {Name: "new"}}, sub.APNs)
		sub.MSISDN, sub.AMBR.Downlink, s.Credentials.K[0] = "333", 2e9, 0xff
		want = *s
		want.SQN = 0 // that of a new K
		return nil
	}))
	if got := check.Must(r.db.Get(r.ctx, imsi)).Subscriber; !got.Equal(&want) {
		r.Fatalf("got  %+v\nwant %+v", got, want)
	}
	internet := before.Lookup("slice", "0", "session", "0").Document()
	r.has(map[string]string{
		"_id": before.Lookup("_id").String(), "msisdn": `["333","222"]`, "security.op": "null", "slice.0": before.Lookup("slice", "1").String(),
		"slice.1._id": `"slice 1"`, "slice.1.session.0._id": `"session 1"`, "slice.1.session.0.pcc_rule": internet.Lookup("pcc_rule").String(),
		"slice.1.session.0.lbo_roaming_allowed": "true", "slice.1.session.0.qos.index": `{"$numberInt":"7"}`, "slice.1.session.0.ue": "",
		"slice.1.session.1.name": `"new"`, "slice.1.session.2": "",
	})
}

func (r *rig) awaitChange(s store.Session, match func(before, after *store.Record) bool) {
	for !slices.ContainsFunc(check.Must(s.Changes(r.ctx)).Subscribers, func(c store.Change) bool { return match(&c.Before, &c.After) }) {
	}
}

func foreignEditsTakeEffect(r *rig) {
	s := r.serve()
	check.Is(r, "found too early", r.draw(s).Found, false)
	r.webInsert()
	check.Is(r, "found at once", r.draw(s).Found, true)
	r.register(s, "mme.example")

	r.webSet("mme_host", bson.A{"mme.example"})
	r.webSet("ambr.uplink.value", 5)
	r.awaitChange(s, func(before, after *store.Record) bool {
		return before.Location.MME.Host == "mme.example" && before.Subscription.AMBR.Uplink == 1e9 && after.Subscription.AMBR.Uplink == 5e9
	})
	check.Is(r, "the previous MME", r.register(s, "other.example").Previous.MME.Host, "mme.example")

	g := store.NewGroup("g", store.HomeOf(imsi))
	check.NoError(r, r.db.CreateGroup(r.ctx, g))
	check.NoError(r, store.Join(r.ctx, r.db, "g", only))
	check.NoError(r, s.Enrol(r.ctx, imsi, g.ID, store.Enrolment{KD: store.KD{1}, At: time.Now()}))
	r.awaitChange(s, func(_, after *store.Record) bool { return after.Enrolment.IsValid() })
	r.webSet("security.k", strings.Repeat("0", 32))
	r.awaitChange(s, func(before, after *store.Record) bool {
		return before.Enrolment.IsValid() && !after.Enrolment.IsValid()
	})

	check.Must(r.db.subscribers.DeleteMany(r.ctx, everything))
	r.awaitChange(s, func(before, after *store.Record) bool {
		return before.Location.MME.Host == "other.example" && before.GroupID == g.ID && after.IMSI == 0
	})
	check.Is(r, "the number of members", check.Must(r.db.Group(r.ctx, "g")).Members, 0)
	r.webInsert()
	d := r.draw(s)
	check.Is(r, "the group of its successor", d.GroupID, store.GroupID{})
	check.Is(r, "the SEQ of its successor", d.First, 2)
}

func staleSQN(r *rig) {
	r.webInsert()
	s, stale := r.serve(), r.document()
	r.draw(s)
	check.Must(r.db.subscribers.ReplaceOne(r.ctx, everything, stale))
	check.Is(r, "the SEQ after a write-back", r.draw(s).First, 2)

	r.webSet("security.sqn", int32(aka.NewSQN(100, 0)))
	check.Is(r, "the SEQ after a rise", r.draw(s).First, 100)
	r.has(map[string]string{"security.sqn": `{"$numberLong":"3232"}`})
	r.webSet("security.sqn", int64(aka.NewSQN(102, 0)))
	check.Is(r, "the SEQ after a rise by one", r.draw(s).First, 102)

	r.webSet("security.sqn", int64(6400)) // by Open5GS's HSS
	r.serve()
	r.webSet("security.sqn", int64(32))
	r.serve()
	r.has(map[string]string{"security.sqn": `{"$numberLong":"6400"}`})
}

func faultyDocument(r *rig) {
	r.webInsert()
	check.NoError(r, r.db.Add(r.ctx, storetest.Subscriber(1)))
	r.webSet("security.k", "secret")
	draws := []store.Draw{{IMSI: imsi, Count: 1}, {IMSI: storetest.IMSI(1), Count: 1}}
	check.NoError(r, r.serve().Reserve(r.ctx, draws))
	check.Is(r, "only the other found", !draws[0].Found && draws[1].Found, true)
	_, errGet := r.db.Get(r.ctx, imsi)
	_, errList := r.db.List(r.ctx, store.Query{})
	_, errCheck := r.db.Check(r.ctx)
	for _, err := range []error{errGet, errList, errCheck} {
		if text := fmt.Sprint(err); !errors.Is(err, store.ErrInvalid) || !strings.Contains(text, imsi.String()+" is invalid: security.k") || strings.Contains(text, "secret") {
			r.Fatalf("got error %v", err)
		}
	}
	check.Is(r, "the import", check.Must(r.db.Import(r.ctx, storetest.Fleet(1), store.ImportOptions{})), store.Imported{Updated: 1})
	check.Is(r, "the subscribers checked", check.Must(r.db.Check(r.ctx)).Subscribers, 2)
}

func newerFormat(r *rig) {
	check.NoError(r, r.db.database.Drop(r.ctx))
	check.Must(r.db.meta.InsertOne(r.ctx, bson.M{"_id": "format", "version": format + 1}))
	if _, err := Open(r.ctx, r.url); err == nil || !strings.Contains(err.Error(), "upgrade covey") {
		r.Fatalf("got error %v", err)
	}
	check.Is(r, "the collections", fmt.Sprint(check.Must(r.db.database.ListCollectionNames(r.ctx, everything))), "[covey_meta]")
}
