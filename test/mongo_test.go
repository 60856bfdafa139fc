//go:build interop

package test

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/hss/store"
	"github.com/covey-epc/covey/hss/store/mongo"
	"github.com/covey-epc/covey/hss/store/storetest"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/mongotest"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/ran"
	"github.com/covey-epc/covey/trace"
)

const replicaConfig = `
api: {enabled: false}
hss:
  identity: hss%d.localdomain
  listen: [{address: "%v", transport: tcp}]
  peers: [{identity: mme1.localdomain, from: [127.0.0.0/8], networks: ["*"], groups: ["*"]}]
`

func (s *site) openMongoDB(url string, subscribers int) *mongo.DB {
	db, err := mongo.Open(s.ctx, url)
	check.NoError(s, err)
	s.Cleanup(func() { check.NoError(s, db.Close()) })
	_, err = db.Import(s.ctx, storetest.Fleet(subscribers), store.ImportOptions{})
	check.NoError(s, err)
	return db
}

func TestInteropHSSsAndPrimaryAreKilledUnderLoad(t *testing.T) {
	testenv.Packaged(t, "mongod")
	need(t)
	const n = 64
	set := mongotest.ReplicaSet(t, 3)
	s, l, url := newSite(t), newLab(t), set.URL("open5gs")
	// Half are a group, whose vectors are prefetched in bulk.
	_, err := s.openMongoDB(url, n).Import(s.ctx, storetest.Fleet(n/2), store.ImportOptions{Group: "g"})
	check.NoError(s, err)
	addrs := []netip.AddrPort{testenv.FreeAddress(t), testenv.FreeAddress(t)}
	start := func(i int) *testenv.Process {
		return l.covey("hss", "--db", url, "-c", l.write(fmt.Sprintf("hss%d.yaml", i), fmt.Sprintf(replicaConfig, i, addrs[i])))
	}
	homes := []*testenv.Process{start(0), start(1)}
	m := s.mme(1, s.gateway().S11Addr(), addrs...)
	enb := s.enb(ran.Config{MMEs: []netip.AddrPort{m.S1Addr()}})

	var (
		attaches [n]atomic.Int64
		retries  atomic.Int64
		load     sync.WaitGroup
	)
	running, stop := context.WithCancel(s.ctx)
	defer stop()
	for i := range n {
		d := enb.Add(ran.DeviceConfig{Card: newWitness(t, i), BackoffScale: 100, Patience: time.Minute, OnEvent: func(e ran.Event) {
			if e.Kind == ran.Retrying {
				retries.Add(1)
			}
		}})
		load.Go(func() {
			for ; running.Err() == nil; attaches[i].Add(1) {
				if _, err := d.Do(s.ctx, ran.Attach{Fresh: true}); err != nil {
					if s.ctx.Err() == nil { // else goesOn tells
						t.Errorf("%v: %v", d.IMSI(), err)
					}
					return
				}
			}
		})
	}
	// Of two more attaches, the second began after the event.
	goesOn := func(event string) {
		var before [n]int64
		for i := range n {
			before[i] = attaches[i].Load()
		}
		var total int64
		for i := range n {
			s.until("all attach "+event, func() bool { return attaches[i].Load() >= before[i]+2 })
			total += attaches[i].Load()
		}
		t.Logf("%s: %d attaches and %d retries so far", event, total, retries.Load())
	}

	goesOn("at first")
	for i := range homes {
		homes[i].Kill()
		goesOn(fmt.Sprint("without HSS ", i))
		homes[i] = start(i)
		s.until("the MME has both again", func() bool { return m.Stats().HSS.Up() == 2 })
		goesOn(fmt.Sprint("with HSS ", i, " back"))
	}
	set.Primary().Kill()
	goesOn("without the primary")
	homes[0].Kill()
	goesOn("without the primary and HSS 0")
	stop()
	load.Wait()
	check.NoError(s, s.ctx.Err())
}

// s6aClient is mme.localdomain, linked to whichever HSS has the default address.
type s6aClient struct {
	*site
	node *diameter.Node
}

func (s *site) dialHSS() s6aClient {
	node, err := diameter.Start(diameter.Config{Identity: "mme.localdomain", Realm: "localdomain", Timeout: patience, Peers: []diameter.PeerConfig{
		{Identity: "hss.localdomain", Address: netip.MustParseAddrPort("127.0.0.8:3868"), Transport: diameter.TCP},
	}}, diameter.Service{
		Applications: []diameter.Application{diameter.S6a},
		Handle:       func(r *diameter.Request) { r.Answer(diameter.Success, nil) },
	}, trace.Hooks{})
	check.NoError(s, err)
	s.Cleanup(func() { _ = node.Close() })
	s.until("the HSS is reached", func() bool { return node.Stats().Up() == 1 })
	return s6aClient{s, node}
}

func (c s6aClient) ask(request diameter.RequestBody, answer diameter.Body) {
	c.Helper()
	done := make(chan error, 1)
	c.node.Send(diameter.Route{}, request, diameter.Into(answer, func(err error) { done <- err }))
	check.NoError(c, <-done)
}

// attach does an MME's part, three times over, and returns the subscription.
func (c s6aClient) attach(card aka.USIM) (ula s6a.ULA) {
	c.Helper()
	for range 3 {
		var aia s6a.AIA
		c.ask(&s6a.AIR{IMSI: card.IMSI(), VisitedPLMN: poolTAI.PLMN, Vectors: 1}, &aia)
		r, err := card.Authenticate(aia.Vectors[0].RAND, aia.Vectors[0].AUTN)
		check.NoError(c, err)
		if !r.RES.Equal(aia.Vectors[0].XRES) {
			c.Fatal("the vector is not the card's")
		}
		c.ask(&s6a.ULR{IMSI: card.IMSI(), RAT: s6a.EUTRAN, Flags: s6a.S6aIndicator | s6a.InitialAttach, VisitedPLMN: poolTAI.PLMN}, &ula)
	}
	return ula
}

func TestInteropHSSsTakeTurnsOnOneDatabase(t *testing.T) {
	need(t, "mongod", "open5gs-hssd")
	if !testenv.InNamespace(t) {
		return
	}
	s, l, url := newSite(t), newLab(t), mongotest.Lone(t).URL("open5gs")
	db, card := s.openMongoDB(url, 1), newWitness(t, 0)
	card.OneCounter = true
	check.NoError(s, db.Update(s.ctx, storetest.IMSIs(0), func(sub *store.Subscriber) error {
		sub.SQN, sub.Subscription.MSISDN, sub.Subscription.AMBR.Uplink, sub.Subscription.APNs[0].QCI = 32, "4412345", 64e3, 7
		return nil
	}))
	want, err := db.Get(s.ctx, card.IMSI())
	check.NoError(s, err)
	// This kernel may lack SCTP. Both HSSs start from the same file.
	conf := l.write("hss.conf", "No_SCTP;\n"+l.render("open5gs/diameter.conf", diameterNodes["hss"]))
	config := l.write("hss.yaml", fmt.Sprintf("db_uri: %s\nlogger:\nglobal:\n  max: {ue: 128}\nhss:\n  freeDiameter: %s\n", url, conf))
	for turn := range 4 {
		var home *testenv.Process
		if turn%2 == 0 {
			home = l.open5gsWith("hss", config)
		} else {
			home = l.covey("hss", "-c", config)
		}
		client := s.dialHSS()
		got := client.attach(card).Subscription
		if want := want.Subscription; got.MSISDN != want.MSISDN || got.AMBR != want.AMBR || len(got.APNs) != 1 || got.APNs[0].QCI != 7 {
			t.Errorf("turn %d: the subscription is %+v, want %+v", turn, got, want)
		}
		home.Kill()
		check.NoError(s, client.node.Close())
		r, err := db.Get(s.ctx, card.IMSI())
		check.NoError(s, err)
		if r.SQN.SEQ() != card.SQN().SEQ()+1 || r.Location.MME.Host != "mme.localdomain" || !r.Location.Active() {
			t.Errorf("turn %d: the card is at SQN %d, and the database has %d and %+v", turn, card.SQN(), r.SQN, r.Location)
		}
	}
}
