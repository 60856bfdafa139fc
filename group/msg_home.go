package group

import (
	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group/internal/wire"
)

// This file has the messages between a serving node and the HSS.

// GrantRequest asks for the grants of a page. One of its entries, of any page,
// must resolve: that shows that a member has come to this network.
type GrantRequest struct {
	Group   ID
	Net     Net
	Page    Page
	Entries []Entry
}

// Type implements Body.
func (GrantRequest) Type() Type { return TypeGrantRequest }

// Append implements Body.
func (m GrantRequest) Append(b []byte) []byte {
	return appendEntries(wire.U16(wire.L(append(b, m.Group[:]...), m.Net), m.Page), m.Entries)
}

// ParseGrantRequest reads a GrantRequest.
func ParseGrantRequest(b []byte) (m GrantRequest, err error) {
	r := wire.NewReader(b)
	r.Fill(m.Group[:])
	m.Net, m.Page = readNet(r), Page(r.U16())
	m.Entries = readEntries(r, r.Len()/EntrySize)
	return m, r.End("GRANT-REQUEST")
}

// Grant lets one network recognise and authenticate one member.
type Grant struct {
	Slot Slot
	IMSI eps.IMSI
	KP   PseudonymKey
	KS   GrantKey
}

// Grants holds the grant of each enrolled member of a page.
type Grants struct {
	Group  ID
	Page   Page
	Pages  int // how many the group has
	Expiry Expiry
	Grants []Grant
}

// Type implements Body.
func (Grants) Type() Type { return TypeGrants }

// Append implements Body.
func (m Grants) Append(b []byte) []byte {
	b = wire.U16(wire.U16(append(b, m.Group[:]...), m.Page), m.Pages)
	b = wire.U16(wire.U32(b, m.Expiry), len(m.Grants))
	for i := range m.Grants {
		g := &m.Grants[i]
		b = append(append(wire.IMSI(wire.U32(b, g.Slot), g.IMSI), g.KP[:]...), g.KS[:]...)
	}
	return b
}

// ParseGrants reads Grants.
func ParseGrants(b []byte) (m Grants, err error) {
	r := wire.NewReader(b)
	r.Fill(m.Group[:])
	m.Page, m.Pages, m.Expiry = Page(r.U16()), int(r.U16()), Expiry(r.U32())
	r.Require(m.Pages <= MaxPages, "too many pages")
	count := int(r.U16())
	r.Require(count <= PageSize, "more grants than a page has slots")
	m.Grants = make([]Grant, min(count, PageSize))
	for i := range m.Grants {
		g := &m.Grants[i]
		g.Slot, g.IMSI = Slot(r.U32()), r.IMSI()
		r.Require(g.Slot/PageSize == Slot(m.Page), "a slot of another page")
		r.Fill(g.KP[:])
		r.Fill(g.KS[:])
	}
	return m, r.End("GRANTS")
}

// Revoke voids all that a serving node holds for a member.
type Revoke struct {
	Group ID
	IMSI  eps.IMSI
	// Renewed says that only KD has changed, so the member's NAS context stays good.
	Renewed bool
}

// Type implements Body.
func (Revoke) Type() Type { return TypeRevoke }

// Append implements Body.
func (m Revoke) Append(b []byte) []byte {
	b = wire.IMSI(append(b, m.Group[:]...), m.IMSI)
	if m.Renewed {
		b = append(b, 1)
	}
	return b
}

// ParseRevoke reads a Revoke.
func ParseRevoke(b []byte) (m Revoke, err error) {
	r := wire.NewReader(b)
	r.Fill(m.Group[:])
	m.IMSI = r.IMSI()
	m.Renewed = r.Len() > 0
	r.Require(!m.Renewed || r.U8() == 1, "unknown reason")
	return m, r.End("REVOKE")
}

// VectorRequest passes a block's Hello to the HSS. After a SPLIT, Tags has one
// tag for each entry in place of their XOR.
type VectorRequest Hello

// Type implements Body.
func (VectorRequest) Type() Type { return TypeVectorRequest }

// Append implements Body.
func (m VectorRequest) Append(b []byte) []byte { return Hello(m).Append(b) }

// ParseVectorRequest reads a VectorRequest. It refuses repeated entries.
func ParseVectorRequest(b []byte) (VectorRequest, error) {
	r := wire.NewReader(b)
	m := readRoster(r)
	m.Tags = readTags(r)
	r.Require(len(m.Tags) == 1 || len(m.Tags) == len(m.Entries), "bad number of tags")
	return VectorRequest(m), r.End("VECTOR-REQUEST")
}

// Vector is a member's EPS vector, less the RAND that both ends derive.
type Vector struct {
	Slot  Slot
	IMSI  eps.IMSI
	AUTN  aka.AUTN
	XRES  aka.RES
	KASME aka.KASME
}

// Vectors answers VectorRequest.
type Vectors struct {
	Nn      Nonce
	Served  Bitmap
	Vectors []Vector // one for each set bit
}

// Type implements Body.
func (Vectors) Type() Type { return TypeVectors }

// Append implements Body.
func (m Vectors) Append(b []byte) []byte {
	b = m.Served.Append(append(b, m.Nn[:]...))
	for i := range m.Vectors {
		v := &m.Vectors[i]
		b = append(wire.IMSI(wire.U32(b, v.Slot), v.IMSI), v.AUTN[:]...)
		b = append(wire.L(b, v.XRES.Bytes()), v.KASME[:]...)
	}
	return b
}

// ParseVectors reads the Vectors for a block of k entries.
func ParseVectors(b []byte, k int) (m Vectors, err error) {
	r := wire.NewReader(b)
	r.Fill(m.Nn[:])
	m.Served = readBitmap(r, k)
	m.Vectors = make([]Vector, m.Served.Count())
	for i := range m.Vectors {
		v := &m.Vectors[i]
		v.Slot, v.IMSI = Slot(r.U32()), r.IMSI()
		r.Fill(v.AUTN[:])
		v.XRES, err = aka.NewRES(r.L())
		r.Require(err == nil, "bad XRES")
		r.Fill(v.KASME[:])
	}
	return m, r.End("VECTORS")
}
