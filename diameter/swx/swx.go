// Package swx has the messages between a 3GPP AAA server and an HSS
// (TS 29.273 8) that EAP-AKA and EAP-AKA' need. It is used as package s6a is.
// An AAA server that also announces diameter.S6a may send that package's group
// command over the same link.
package swx

import (
	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/diameter"
	"github.com/covey-epc/covey/diameter/s6a"
	"github.com/covey-epc/covey/eps"
)

// The commands of TS 29.273 8.2.2.
const (
	ServerAssignment = application | 301
	MultimediaAuth   = application | 303
)

const application = diameter.Command(diameter.SWx) << 32

// Name returns the abbreviation of a message, such as "MAR", or "" if this package lacks it.
func Name(m *diameter.Message) string {
	switch m.Command {
	case ServerAssignment:
		return m.Abbreviate("SA")
	case MultimediaAuth:
		return m.Abbreviate("MA")
	}
	return ""
}

// Decode returns the body of a request or an answer as a pointer to one of this
// package's types, or nil and the error to refuse it with.
func Decode(m *diameter.Message) (diameter.Body, error) {
	var body diameter.Body
	switch Name(m) {
	case "MAR":
		body = new(MAR)
	case "MAA":
		body = new(MAA)
	case "SAR":
		body = new(SAR)
	case "SAA":
		body = new(SAA)
	default:
		return nil, diameter.CommandUnsupported
	}
	if err := m.Decode(body); err != nil {
		return nil, err
	}
	return body, nil
}

// Scheme is a SIP-Authentication-Scheme.
type Scheme string

// The schemes of TS 29.273 8.2.3.9.
const (
	EAPAKA      Scheme = "EAP-AKA"
	EAPAKAPrime Scheme = "EAP-AKA'"
)

// MAR is a Multimedia-Auth-Request (TS 29.273 8.2.2.1).
type MAR struct {
	IMSI   eps.IMSI
	RAT    s6a.RAT
	Scheme Scheme
	// AccessNetwork is the ANID, such as "WLAN", that EAP-AKA' binds its keys to.
	AccessNetwork string
	// Vectors is how many are wanted. Zero counts as one. It is the peer's
	// number: an HSS gives at most s6a.MaxVectors.
	Vectors uint32
	Resync  *s6a.Resync
}

// Command implements diameter.RequestBody.
func (*MAR) Command() diameter.Command { return MultimediaAuth }

// Describe implements diameter.Body.
func (m *MAR) Describe(c *diameter.Codec) {
	diameter.IMSI(c, avpUserName, &m.IMSI)
	if c.When(avpRATType, true) {
		diameter.Uint32(c, avpRATType, &m.RAT)
	}
	diameter.String(c, avpANID.Optional(), &m.AccessNetwork)
	c.Group(avpSIPAuthDataItem, func() {
		diameter.String(c, avpSIPAuthenticationScheme, &m.Scheme)
		s6a.DescribeResync(c, avpSIPAuthorization, &m.Resync)
	})
	n := max(m.Vectors, 1)
	diameter.Uint32(c, avpSIPNumberAuthItems, &n)
	diameter.Set(c, &m.Vectors, max(n, 1))
}

// MAA is a Multimedia-Auth-Answer.
type MAA struct {
	IMSI   eps.IMSI
	Scheme Scheme
	// Vectors hold CK' and IK' in place of CK and IK if the Scheme is EAPAKAPrime.
	Vectors []aka.Quintet
	// KeyTag is that of the card which they are for. A stock HSS sends none.
	KeyTag aka.KeyTag
}

// Describe implements diameter.Body.
func (m *MAA) Describe(c *diameter.Codec) {
	diameter.IMSI(c, avpUserName.Optional(), &m.IMSI)
	diameter.Constant(c, avpSIPNumberAuthItems, uint32(len(m.Vectors)))
	diameter.Repeat(c, avpSIPAuthDataItem, &m.Vectors, s6a.MaxVectors, func(q *aka.Quintet) {
		c.Group(avpSIPAuthDataItem, func() {
			diameter.String(c, avpSIPAuthenticationScheme, &m.Scheme)
			diameter.Pair(c, avpSIPAuthenticate, q.RAND[:], q.AUTN[:])
			s6a.DescribeRES(c, avpSIPAuthorization, &q.XRES)
			diameter.Array(c, avpConfidentialityKey, q.CK[:])
			diameter.Array(c, avpIntegrityKey, q.IK[:])
		})
	})
	s6a.DescribeKeyTag(c, &m.KeyTag)
}

// Assignment is a Server-Assignment-Type (TS 29.229 6.3.15).
type Assignment uint32

// The assignments of TS 29.273 8.1.2.2.2.
const (
	Registration                 Assignment = 1
	UserDeregistration           Assignment = 5
	AdministrativeDeregistration Assignment = 8
	AuthenticationFailure        Assignment = 9
	AuthenticationTimeout        Assignment = 10
	UserDataRequest              Assignment = 12
)

// SAR is a Server-Assignment-Request (TS 29.273 8.2.2.3).
type SAR struct {
	IMSI       eps.IMSI
	Assignment Assignment
	APN        eps.APN // optional
}

// Command implements diameter.RequestBody.
func (*SAR) Command() diameter.Command { return ServerAssignment }

// Describe implements diameter.Body.
func (m *SAR) Describe(c *diameter.Codec) {
	diameter.String(c, avpServiceSelection.Optional(), &m.APN)
	diameter.IMSI(c, avpUserName, &m.IMSI)
	diameter.Uint32(c, avpServerAssignmentType, &m.Assignment)
}

// SAA is a Server-Assignment-Answer.
type SAA struct {
	IMSI eps.IMSI
	// User answers a Registration or a UserDataRequest.
	User *UserData
	// KeyTag, beside User, is that of the subscriber's present card. A stock HSS sends none.
	KeyTag aka.KeyTag
}

// UserData is the Non-3GPP-User-Data of TS 29.273 8.2.3.1.
type UserData struct {
	MSISDN eps.MSISDN
	// Barred forbids non-3GPP access.
	Barred bool
}

// Describe implements diameter.Body.
func (m *SAA) Describe(c *diameter.Codec) {
	diameter.IMSI(c, avpUserName.Optional(), &m.IMSI)
	diameter.Pointer(c, avpNon3GPPUserData, &m.User, func(u *UserData) {
		if c.When(avpSubscriptionID, u.MSISDN != "") {
			c.Group(avpSubscriptionID, func() {
				const e164 = 0
				diameter.Constant(c, avpSubscriptionIDType, e164)
				diameter.String(c, avpSubscriptionIDData, &u.MSISDN)
			})
		}
		if c.When(avpNon3GPPIPAccess, true) {
			diameter.Enum(c, avpNon3GPPIPAccess, &u.Barred, false, true)
		}
	})
	s6a.DescribeKeyTag(c, &m.KeyTag)
}
