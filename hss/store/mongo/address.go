package mongo

import (
	"net/netip"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
)

// checkAddresses fails if the edit gives a subscriber a static address that another keeps.
func (e *editor) checkAddresses() error {
	if !e.addresses.Gains() {
		return nil
	}
	gained := slices.Collect(e.addresses.Gained())
	inDocuments, err := findIMSIs(e.ctx, e.db.subscribers, "imsi", mayHold(gained, "slice.session.ue.", "covey.session.session.ue."), options.Find())
	if err != nil {
		return err
	}
	inCoveyDocs, err := findIMSIs(e.ctx, e.db.coveyDocs, "_id", mayHold(gained, "extension.session.session.ue."), options.Find())
	if err != nil {
		return err
	}
	return e.db.visit(e.ctx, distinct(append(inDocuments, inCoveyDocs...)), func(holder *entry) error {
		return e.addresses.Held(holder.imsi, holder.record.Subscription.APNs)
	})
}

// mayHold matches the documents that may have one of the addresses under one of
// the paths. Only an IPv4 address has a single spelling to look for.
func mayHold(addresses []netip.Prefix, paths ...string) bson.M {
	present := bson.M{"$gt": ""}
	var ipv4 []string
	for _, a := range addresses {
		if a.Addr().Is4() {
			ipv4 = append(ipv4, a.Addr().String())
		}
	}
	wanted := bson.M{}
	switch {
	case len(ipv4) > chunk:
		wanted["ipv4"], wanted["addr"] = present, present
	case len(ipv4) > 0:
		wanted["ipv4"], wanted["addr"] = among(ipv4), among(ipv4)
	}
	if len(ipv4) < len(addresses) {
		wanted["ipv6"], wanted["addr6"] = present, present
	}
	var either []bson.M
	for _, path := range paths {
		for field, condition := range wanted {
			either = append(either, bson.M{path + field: condition})
		}
	}
	return bson.M{"$or": either}
}
