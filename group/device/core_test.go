package device_test

import (
	"bytes"
	"math/big"
	"net/netip"
	"slices"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/shamir"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nas"
)

var (
	imsi        = eps.MustIMSI("001010000000001")
	plmn        = eps.MustPLMN("001/01")
	credentials = aka.Credentials{K: aka.K{1}, OPc: aka.OPc{2}}
	membership  = group.Membership{Group: group.ID{0x00, 0xf1, 0x10, 1}, Slot: 1, Depth: 1}
	address     = eps.PDNAddress{Type: eps.IPv4, IPv4: netip.MustParseAddr("10.45.0.2")}
	bearer      = nas.ESMHeader{EBI: 5}
)

// core is an MTC gateway, an MME and an HSS for one member, written from the wire format.
type core struct {
	scheme group.SchemeID
	down   func(datagram []byte)
	fail   func(format string, args ...any)

	// A test may replace these.
	algs   []byte
	decide func(*nas.AttachAccept) nas.Message
	serve  func(nas.Message) (ok bool)

	group      group.ID
	expiry     uint32
	kd, nextKD group.RootKey
	sqn        uint64
	rid        group.RID
	runs       map[group.RID]*run
	context    *mmeContext
	contexts   []*mmeContext // all that there have been

	requests [][]byte      // the opened boxes
	heard    []nas.Message // each verified uplink
	readings []string
	items    [][]byte // each NAS-DOWN
}

type run struct {
	challenge, key []byte
	proof          func(box []byte) []byte
	result         []byte
	// The context that the round would replace, and its COUNT, at CHALLENGE.
	old      *mmeContext
	oldCount uint32
}

type mmeContext struct {
	keys
	guti     eps.GUTI
	up, down uint32
	last     []byte
}

func newCore(scheme group.SchemeID) *core {
	c := &core{scheme: scheme, group: membership.Group, expiry: 0x70000000, algs: []byte{0x22, 3}, kd: group.RootKey{9}, rid: group.RID{7: 1}, runs: map[group.RID]*run{}}
	c.decide, c.serve = func(m *nas.AttachAccept) nas.Message { return m }, c.serveAsUsual
	return c
}

func encode(m nas.Message) []byte { return check.Must(nas.Append(nil, m)) }

// split takes a member's datagram apart, and drops its filter trailer.
func split(datagram []byte) (group.Type, group.RID, []byte) {
	return group.Type(datagram[2]), group.RID(datagram[12:]), datagram[24 : len(datagram)-12]
}

func (c *core) receive(datagram []byte) {
	switch t, rid, content := split(datagram); t {
	case group.TypeBeacon:
		if c.runs[c.rid] != nil {
			c.rid[0]++
		}
		c.beacon(c.rid)
	case group.TypeHello:
		if c.runs[rid] == nil {
			c.runs[rid] = c.challenge(rid, content[8:34])
		}
		c.down(envelope(2, c.scheme, group.TypeChallenge, rid, c.runs[rid].challenge))
	case group.TypeResponse:
		r := c.runs[rid]
		if r.result == nil {
			r.result = envelope(2, c.scheme, group.TypeResult, rid, c.register(r, content[:16], content[18:]))
		}
		c.down(r.result)
	case group.TypeNASUp:
		ok := c.uplink(content[:5], content[5:])
		c.acknowledge(content[5:], ok)
	default:
		c.down(group.Encode(group.Common, rid, c.askHSS(t, content)))
	}
}

func (c *core) beacon(rid group.RID) {
	c.down(envelope(2, c.scheme, group.TypeBeacon, rid, c.group[:], be32(0), sized([]byte(group.LTE(plmn)))))
}

func (c *core) acknowledge(item []byte, ok bool) {
	c.down(envelope(2, 0, group.TypeNASAck, group.RID{}, []byte{map[bool]byte{true: 1}[ok]}, item[len(item)-8:]))
}

func (c *core) challenge(rid group.RID, entry []byte) *run {
	net, gid, nn := []byte(group.LTE(plmn)), c.group[:], prf(rid[:], "Nn")[:16]
	context := slices.Concat([]byte{byte(c.scheme)}, gid, rid[:], entry, net)
	r := &run{old: c.context}
	if r.old != nil {
		r.oldCount = r.old.up
	}
	if c.scheme == shamir.ID {
		exp := be32(c.expiry)
		t := prf(prf(c.kd[:], "grant", net, gid, exp), "run", context, exp, nn)
		p := new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), 128), big.NewInt(159))
		r.challenge, r.key = slices.Concat(nn, exp, prf(t, "network")[:16]), prf(t, "kasme")
		r.proof = func(box []byte) []byte {
			return new(big.Int).Mod(new(big.Int).SetBytes(prf(t, "share", box)), p).FillBytes(make([]byte, 16))
		}
		return r
	}
	v := c.quintet(aka.RAND(prf(nn, "rand", context))).Vector(plmn)
	r.challenge, r.key = slices.Concat(nn, v.AUTN[:]), v.KASME[:]
	r.proof = func(box []byte) []byte { return prf(r.key, "member", context, v.XRES.Bytes(), box)[:16] }
	return r
}

func (c *core) quintet(rand aka.RAND) aka.Quintet {
	c.sqn++
	return credentials.Quintet(rand, aka.NewSQN(c.sqn, 0), aka.SeparationBit)
}

// register returns the answer to a RESPONSE.
func (c *core) register(r *run, proof, box []byte) []byte {
	if !bytes.Equal(proof, r.proof(box)) {
		c.fail("a wrong proof")
	}
	if c.context != nil && (c.context != r.old || c.context.up != r.oldCount) {
		return nil
	}
	c.requests = append(c.requests, ctr(prf(r.key, "request")[:16], make([]byte, 16), box))
	c.context = &mmeContext{
		keys: keys(prf(r.key, "register", box, c.algs)), down: 1,
		guti: eps.GUTI{GUMMEI: eps.GUMMEI{PLMN: plmn, Group: 2, Code: 1}, MTMSI: eps.MTMSI(len(c.requests))},
	}
	c.contexts = append(c.contexts, c.context)
	var t3324 nas.Timer
	if request, err := nas.Decode(c.requests[len(c.requests)-1][9:], nas.Uplink); err == nil {
		t3324 = request.(*nas.AttachRequest).T3324
	}
	answer := c.decide(&nas.AttachAccept{
		Result: nas.AttachedEPSOnly, T3412: nas.NewTimer(time.Hour), TAIs: nas.TAIList{{PLMN: plmn, TAC: 1}},
		GUTI: c.context.guti, Features: nas.NetworkCPCIoT, ESM: activation(address), T3324: t3324,
	})
	if answer == nil {
		return nil
	}
	return append(slices.Clone(c.algs), c.context.item(encode(answer), 0, nas.Downlink)...)
}

func activation(a eps.PDNAddress) []byte {
	return encode(&nas.ActivateDefaultBearerRequest{ESMHeader: nas.ESMHeader{EBI: 5, PTI: 1}, QoS: eps.QoS{QCI: 9}, APN: "iot", Address: a})
}

func (c *core) uplink(stmsi, item []byte) bool {
	x := c.context
	if x == nil {
		return false
	}
	if bytes.Equal(item, x.last) {
		return true
	}
	plain, count, ok := x.openUplink(item, x.up)
	if !ok || !bytes.Equal(stmsi, append([]byte{1}, be32(uint32(x.guti.MTMSI))...)) {
		return false
	}
	m := check.Must(nas.Decode(plain, nas.Uplink))
	x.up, c.heard = count+1, append(c.heard, m)
	if !c.serve(m) {
		return false
	}
	x.last = item
	return true
}

func (c *core) serveAsUsual(msg nas.Message) bool {
	switch m := msg.(type) {
	case *nas.ESMDataTransport:
		c.readings = append(c.readings, string(m.Data))
	case *nas.TAURequest:
		c.send(&nas.TAUAccept{T3324: m.T3324})
	case *nas.DetachRequest, *nas.DetachAccept:
		c.context = nil
	case *nas.UplinkGenericNASTransport:
		request := check.Must(group.ParseSingle(m.Container))
		answer := group.Encode(group.Common, group.RID{}, c.askHSS(request.Type, request.Blocks[0].Content))
		c.send(&nas.DownlinkGenericNASTransport{Type: nas.ContainerEnvelope, Container: answer})
	}
	return true
}

func (c *core) send(m nas.Message) { c.sendPlain(encode(m)) }

func (c *core) sendPlain(plain []byte) {
	datagram := envelope(2, 0, group.TypeNASDown, group.RID{}, c.context.item(plain, c.context.down, nas.Downlink))
	c.context.down++
	c.items = append(c.items, datagram)
	c.down(datagram)
}

func (c *core) command(text string) {
	c.send(&nas.ESMDataTransport{ESMHeader: bearer, Data: []byte(text)})
}

// askHSS enrols the member, and keeps no group keys.
func (c *core) askHSS(t group.Type, content []byte) group.Body {
	switch t {
	case group.TypeEnrol:
		q := c.quintet(aka.RAND{byte(c.sqn)})
		c.nextKD = group.DeriveRoot(q.CK, q.IK, imsi, q.RAND)
		return group.EnrolChallenge{RAND: q.RAND, AUTN: q.AUTN}
	case group.TypeEnrolProof:
		if m := check.Must(group.ParseEnrolProof(content)); m.Proves(c.nextKD) {
			c.kd = c.nextKD
			return membership.Welcome(nil, c.kd, m.Nd)
		}
	}
	return group.Refused
}
