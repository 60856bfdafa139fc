package mme

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/shamir"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// This file has scripted members and gateways, for rounds of the Shamir scheme.

const s1GatewayID = 77

var (
	roundGroup, otherGroup = group.ID{0, 0xf1, 0x10, 1}, group.ID{0, 0xf1, 0x10, 2}
	attachedGatewayIMSI    = testIMSI.Add(1000)
	gatewayArea            = eps.TAI{PLMN: testPLMN, TAC: 1}
	roundNet, roundScheme  = group.LTE(testPLMN), shamir.New()
)

func rootKeyOf(slot int) group.RootKey { return group.RootKey{1, byte(slot)} }

// fullPage answers a GRANT-REQUEST with a member in every slot.
func (r *rig) fullPage(envelope []byte) []byte {
	msg, err := group.ParseSingle(envelope)
	check.NoError(r, err)
	r.note("MME", "HSS", msg.Type.String())
	page := group.Grants{Group: roundGroup, Pages: 1, Expiry: group.ExpiryAt(r.now.AddDate(0, 0, 3))}
	for slot := range group.PageSize {
		kd := rootKeyOf(slot)
		page.Grants = append(page.Grants, group.Grant{
			Slot: group.Slot(slot), IMSI: testIMSI.Add(slot),
			KP: group.DerivePseudonym(kd, roundNet, roundGroup), KS: group.DeriveGrant(kd, roundNet, roundGroup, page.Expiry),
		})
	}
	return group.Encode(group.Common, msg.Blocks[0].RID, page)
}

func (r *rig) revoke(revoke group.Revoke) {
	r.Helper()
	revoke.Group = roundGroup
	r.hss.request("REVOKE", envelopeRequest(group.Encode(group.Common, group.RID{}, revoke)))
}

// goldenThroughGateways leaves out the S1AP messages that only carry envelopes.
func (r *rig) goldenThroughGateways(name string) {
	r.Helper()
	r.ladder = slices.DeleteFunc(r.ladder, func(line string) bool { return strings.HasSuffix(line, "PrivateMessage") })
	r.golden(name)
}

// mtcGateway is a scripted MTC gateway, behind an S1 gateway or attached as a device.
type mtcGateway struct {
	rig     *rig
	id      group.GatewayID
	s1gw    *cell
	modem   *modem // if it is attached
	lastRID byte
	members map[group.Handle]*groupMember
	pieces  group.Reassembler
	inbox   []group.Message // of one block each
}

// newRoundRig returns an MME with a gateway that is set up.
func newRoundRig(t testing.TB, change ...func(*Config)) (*rig, *mtcGateway) {
	r := newRig(t, append(change, func(c *Config) {
		groups := []group.ID{roundGroup, otherGroup}
		c.Groups.Gateways = []GatewayConfig{{ENBID: s1GatewayID, Groups: groups}, {ENBID: s1GatewayID + 1, Groups: groups}, {IMSI: attachedGatewayIMSI, Groups: groups}}
		c.Groups.BatchDelay = 0
	})...)
	r.hss.envelopes = r.fullPage
	g := r.newGateway(1, r.newCell(s1GatewayID, gatewayArea, false))
	r.ladder = nil
	return r, g
}

func (r *rig) newGateway(id group.GatewayID, s1gw *cell) *mtcGateway {
	return &mtcGateway{rig: r, id: id, s1gw: s1gw, members: map[group.Handle]*groupMember{}}
}

// reconnect gives the S1 gateway a new association.
func (g *mtcGateway) reconnect() {
	g.s1gw = g.rig.newCell(g.s1gw.id, g.s1gw.tai, false)
	g.poll()
}

func (g *mtcGateway) newRID() group.RID {
	rid := g.id.RID()
	g.lastRID++
	rid[7] = g.lastRID
	return rid
}

func (g *mtcGateway) send(scheme group.SchemeID, rid group.RID, body group.Body) {
	g.rig.note("MTC GW", "MME", body.Type().String())
	g.post(scheme, rid, body)
	g.poll()
}

func (g *mtcGateway) post(scheme group.SchemeID, rid group.RID, body group.Body) {
	r, msg := g.rig, group.NewMessage(scheme, rid, body)
	if g.modem != nil {
		for _, piece := range msg.Fragments(uint32(g.lastRID), group.FragmentNAS) {
			g.modem.send(&nas.UplinkGenericNASTransport{Type: nas.ContainerType(r.cfg.Groups.CodePoints.NASContainer), Container: piece})
		}
		return
	}
	for _, piece := range msg.Fragments(uint32(g.lastRID), group.FragmentS1AP) {
		g.s1gw.send(g.private(piece))
	}
}

func (g *mtcGateway) private(envelope []byte) *s1ap.PrivateMessage {
	return &s1ap.PrivateMessage{IEs: []s1ap.PrivateIE{{ID: g.rig.groups.oid, Value: envelope}}}
}

// envelopes takes what the MME has sent to the gateway.
func (g *mtcGateway) envelopes() (all [][]byte) {
	if g.modem != nil {
		for len(g.modem.inbox) > 0 {
			all = append(all, hear[nas.DownlinkGenericNASTransport](g.modem).Container)
		}
		return all
	}
	for _, msg := range g.s1gw.common {
		switch msg := msg.(type) {
		case *s1ap.PrivateMessage:
			all = append(all, msg.IEs[0].Value)
		case *s1ap.S1SetupResponse, *s1ap.Paging:
		default:
			g.rig.Errorf("the S1 gateway got %s", s1ap.Name(msg))
		}
	}
	g.s1gw.common = nil
	return all
}

// poll passes NAS-DOWN on to the members, and keeps all else.
func (g *mtcGateway) poll() {
	r := g.rig
	for _, envelope := range g.envelopes() {
		msg, complete, err := g.pieces.Add(r.now, envelope)
		check.NoError(r, err)
		if !complete {
			continue
		}
		r.note("MME", "MTC GW", msg.Type.String())
		for _, block := range msg.Blocks {
			if msg.Type != group.TypeNASDown {
				g.inbox = append(g.inbox, group.Message{Type: msg.Type, Blocks: []group.Block{block}})
				continue
			}
			check.Is(r, "the round id of NAS-DOWN", block.RID, g.id.RID())
			down, err := group.ParseNASDown(block.Content)
			check.NoError(r, err)
			for _, each := range down.Downlinks {
				g.members[each.Handle].receiveItem(each.Item)
			}
		}
	}
}

// take returns the first block of a type under rid, or nil.
func (g *mtcGateway) take(kind group.Type, rid group.RID) []byte {
	g.poll()
	i := slices.IndexFunc(g.inbox, func(m group.Message) bool { return m.Type == kind && m.Blocks[0].RID == rid })
	if i < 0 {
		return nil
	}
	content := g.inbox[i].Blocks[0].Content
	g.inbox = slices.Delete(g.inbox, i, i+1)
	return content
}

// relay sends one NAS-UP, and returns its NAS-ACK.
func (g *mtcGateway) relay(gid group.ID, uplinks ...group.Uplink) group.Bitmap {
	g.rig.Helper()
	accepted, answered := g.offer(gid, uplinks...)
	if !answered {
		g.rig.Fatal("no NAS-ACK came")
	}
	return accepted
}

// offer is relay for a block that may be put off.
func (g *mtcGateway) offer(gid group.ID, uplinks ...group.Uplink) (accepted group.Bitmap, answered bool) {
	g.rig.Helper()
	rid := g.newRID()
	g.send(group.Common, rid, group.NASUp{Group: gid, Uplinks: uplinks})
	content := g.take(group.TypeNASAck, rid)
	if content == nil {
		return accepted, false
	}
	ack, err := group.ParseNASAck(content, len(uplinks))
	check.NoError(g.rig, err)
	return ack.Accepted, true
}

// groupMember is a scripted member. Its modem has its context, and its radio if it uses one.
type groupMember struct {
	*modem
	slot    int
	mode    group.Mode
	gateway *mtcGateway
	boxed   []byte // what it puts in its box, if not its request
	last    group.Uplink
}

func (g *mtcGateway) newMember(slot int, mode group.Mode) *groupMember {
	u := &groupMember{modem: g.rig.newModem(slot), slot: slot, mode: mode}
	u.request.Identity = nas.GUTIIdentity(group.AnonymousGUTI(testPLMN))
	if mode == group.Relayed {
		u.request.Capability = nas.NewUENetworkCapability(testCiphers, testIntegrity, nas.UECPCIoT, nas.UES1UData)
	}
	u.moveTo(g)
	return u
}

func (u *groupMember) handle() group.Handle { return group.Handle(fmt.Sprint("address ", u.slot)) }

func (u *groupMember) moveTo(g *mtcGateway) { u.gateway, g.members[u.handle()] = g, u }

func (u *groupMember) device() *device { return u.rig.byIMSI[u.card.IMSI()] }

func (u *groupMember) requestBytes() []byte {
	if u.boxed != nil {
		return u.boxed
	}
	u.request.ESM = u.encode(&u.pdn)
	return group.Request{Mode: u.mode, IMEISV: "3534900698733190", Attach: u.encode(&u.request)}.Append(nil)
}

func (u *groupMember) receiveItem(item group.Item) {
	u.rig.Helper()
	if u.lenient && !item.Verify(u.security.KASME, nas.Downlink) {
		return // it is for a context that the member has left
	}
	plain, _, err := group.OpenItem(&u.security, item, nas.Downlink) // which refuses a COUNT that was used
	check.NoError(u.rig, err)
	msg, err := nas.Decode(plain, nas.Downlink)
	check.NoError(u.rig, err)
	u.rig.note("MME", "member", nas.Name(msg))
	u.inbox = append(u.inbox, msg)
}

// uplink spends a COUNT on a message, and sends nothing.
func (u *groupMember) uplink(msg nas.Message) group.Uplink {
	u.rig.note("member", "MME", nas.Name(msg))
	item, err := group.SealItem(&u.security, u.encode(msg), nas.Uplink)
	check.NoError(u.rig, err)
	u.last = group.Uplink{Handle: u.handle(), MemberUplink: group.MemberUplink{STMSI: u.guti.STMSI(), Item: item}}
	return u.last
}

// try returns NAS-ACK's ok.
func (u *groupMember) try(msg nas.Message) bool {
	u.rig.Helper()
	u.uplink(msg)
	return u.repeat()
}

func (u *groupMember) repeat() bool { return u.gateway.relay(roundGroup, u.last).Has(0) }

func (u *groupMember) relay(msg nas.Message) {
	u.rig.Helper()
	check.Is(u.rig, "whether "+nas.Name(msg)+" was accepted", u.try(msg), true)
}

func reading(data string) nas.Message {
	return &nas.ESMDataTransport{ESMHeader: nas.ESMHeader{EBI: 5}, Data: []byte(data)}
}

func (u *groupMember) attachComplete() nas.Message {
	return &nas.AttachComplete{ESM: u.encode(&nas.ActivateDefaultBearerAccept{ESMHeader: nas.ESMHeader{EBI: 5}})}
}

func (u *groupMember) periodicUpdate() *nas.TAURequest {
	return &nas.TAURequest{Type: nas.PeriodicUpdate, KSI: u.security.KSI, OldGUTI: u.guti, T3324: u.request.T3324}
}

// hearDown is hear for what comes in NAS-DOWN.
func hearDown[T any](u *groupMember) *T {
	u.rig.Helper()
	u.gateway.poll()
	return hear[T](u.modem)
}

func (u *groupMember) heardNothing() {
	u.rig.Helper()
	u.gateway.poll()
	if len(u.inbox) > 0 {
		u.rig.Fatalf("the member got %s", nas.Name(u.inbox[0]))
	}
}

// getsCommand checks that downlink data reaches the member.
func (u *groupMember) getsCommand(data string) {
	u.rig.Helper()
	u.downlink(data)
	check.Is(u.rig, "the data", string(hearDown[nas.ESMDataTransport](u).Data), data)
}

// sendsReading checks that uplink data reaches the SGW, once.
func (u *groupMember) sendsReading(data string) {
	u.rig.Helper()
	u.rig.sgw.packets = nil
	u.relay(reading(data))
	check.Is(u.rig, "what the SGW got", fmt.Sprint(u.rig.sgw.packets), "["+data+"]")
}

func (u *groupMember) detachedThroughGateway(want nas.NetworkDetachType) {
	u.rig.Helper()
	check.Is(u.rig, "the kind of detach", hearDown[nas.NetworkDetachRequest](u).Type, want)
	u.relay(&nas.DetachAccept{})
}

// scriptedRound is a round that has been challenged.
type scriptedRound struct {
	gateway  *mtcGateway
	rid      group.RID
	members  []*groupMember
	answers  []group.Answer
	outcomes map[int]group.Outcome
}

func (g *mtcGateway) openRound(members ...*groupMember) *scriptedRound {
	r := g.rig
	r.Helper()
	s := &scriptedRound{gateway: g, rid: g.newRID(), members: members, outcomes: map[int]group.Outcome{}}
	hello := group.Hello{Group: roundGroup, Net: roundNet}
	for _, u := range members {
		kp := group.DerivePseudonym(rootKeyOf(u.slot), roundNet, roundGroup)
		hello.Entries = append(hello.Entries, group.NewEntry(kp, group.Slot(u.slot), group.NewNonce(r.entropy)))
	}
	g.send(shamir.ID, s.rid, hello)
	challenge, err := group.ParseChallenge(g.take(group.TypeChallenge, s.rid), len(members), roundScheme)
	check.NoError(r, err)
	round := group.Round{Scheme: shamir.ID, Group: roundGroup, RID: s.rid, Net: roundNet}
	for i, item := range slices.Collect(slices.Chunk(challenge.Items, group.GrantItemSize)) {
		attempt := group.Attempt{Context: group.Context{Round: round, Entry: hello.Entries[i]}, KD: rootKeyOf(members[i].slot), Request: members[i].requestBytes()}
		answer, err := roundScheme.Respond(attempt, challenge.Nn, item)
		check.NoError(r, err)
		s.answers = append(s.answers, answer)
	}
	return s
}

// response leaves out the members that have no box.
func (s *scriptedRound) response() (group.Response, []group.Tag) {
	response, proofs := group.Response{Answered: group.NewBitmap(len(s.members))}, []group.Tag(nil)
	for i, answer := range s.answers {
		if answer.Box != nil {
			response.Answered.Set(i)
			response.Boxes, proofs = append(response.Boxes, answer.Box), append(proofs, answer.Proof)
		}
	}
	response.Aggregate = roundScheme.Aggregate(response.Answered, proofs)
	return response, proofs
}

func (s *scriptedRound) respond() {
	response, proofs := s.response()
	s.gateway.send(shamir.ID, s.rid, response)
	if s.gateway.take(group.TypeSplit, s.rid) != nil {
		s.gateway.send(shamir.ID, s.rid, group.Tags{Step: group.TypeResponse, Tags: proofs})
	}
	s.takeResults()
}

// takeResults gives each member its outcome, and checks that a repeat has the same bytes.
func (s *scriptedRound) takeResults() {
	r := s.gateway.rig
	for content := s.gateway.take(group.TypeResult, s.rid); content != nil; content = s.gateway.take(group.TypeResult, s.rid) {
		result, err := group.ParseResult(content, len(s.members))
		check.NoError(r, err)
		for rank, i := range result.Decided.All() {
			outcome := result.Outcomes[rank]
			earlier, repeated := s.outcomes[i]
			s.outcomes[i] = outcome
			if repeated && !bytes.Equal(earlier.Append(nil), outcome.Append(nil)) {
				r.Errorf("member %d was decided twice", i)
			} else if !repeated && !outcome.IsEmpty() {
				s.members[i].takeOutcome(outcome, s.answers[i].KASME, s.answers[i].Box)
			}
		}
	}
}

func (u *groupMember) takeOutcome(outcome group.Outcome, key aka.KASME, box group.Box) {
	u.security = outcome.Security(key, box)
	u.receiveItem(outcome.Item)
	check.Is(u.rig, "the COUNT after the answer", u.security.DownlinkCount, 1)
	if accept, ok := u.inbox[len(u.inbox)-1].(*nas.AttachAccept); ok {
		u.guti = cmp.Or(accept.GUTI, u.guti)
	}
}

func (s *scriptedRound) gotEmptyAnswer(i int) {
	s.gateway.rig.Helper()
	s.takeResults()
	outcome, decided := s.outcomes[i]
	check.Is(s.gateway.rig, "whether the answer came, and is empty", decided && outcome.IsEmpty(), true)
}

// complete sends the Attach Completes of members that have been accepted.
func (g *mtcGateway) complete(members ...*groupMember) {
	g.rig.Helper()
	var uplinks []group.Uplink
	for _, u := range members {
		hear[nas.AttachAccept](u.modem)
		uplinks = append(uplinks, u.uplink(u.attachComplete()))
	}
	check.Is(g.rig, "the Attach Completes that were accepted", g.relay(roundGroup, uplinks...).Count(), len(members))
}

func (g *mtcGateway) register(members ...*groupMember) {
	g.rig.Helper()
	g.openRound(members...).respond()
	g.complete(members...)
	g.rig.wait(busyPause)
}

// registered returns the member in slot 0, after its round.
func (g *mtcGateway) registered(mode group.Mode) *groupMember {
	g.rig.Helper()
	u := g.newMember(0, mode)
	g.register(u)
	return u
}
