package session

import (
	"encoding/binary"
	"net/netip"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
)

// MaxDNS is the most name servers that an APN has.
const MaxDNS = 4

// nonIPMTU is the size of Non-IP message that suits any network (TS 23.060 annex C).
const nonIPMTU = 1358

// AnswerPCO answers each protocol configuration option once, as far as the request can be read.
func (t *Table) AnswerPCO(s *Session, request []byte) []byte {
	asked, _ := nas.ParsePCO(request)
	answer := make(nas.PCO, 0, 8)
	for _, o := range asked {
		if _, done := answer.Find(o.ID); done {
			continue
		}
		switch {
		case o.ID == nas.OptionIPCP && s.Type.HasIPv4():
			answer = s.policy.answerIPCP(answer, o.Data)
		case o.ID == nas.OptionDNSIPv4 && s.Type.HasIPv4(), o.ID == nas.OptionDNSIPv6 && s.Type.HasIPv6():
			for _, server := range s.policy.DNS {
				if server.Is4() == (o.ID == nas.OptionDNSIPv4) {
					answer = append(answer, nas.Option{ID: o.ID, Data: server.AsSlice()})
				}
			}
		case o.ID == nas.OptionIPv4MTU && s.Type.HasIPv4():
			answer = append(answer, nas.Option{ID: o.ID, Data: binary.BigEndian.AppendUint16(nil, uint16(t.plane.MTU()))})
		case o.ID == nas.OptionNonIPMTU && s.Type == eps.NonIP:
			answer = append(answer, nas.Option{ID: o.ID, Data: binary.BigEndian.AppendUint16(nil, uint16(min(nonIPMTU, t.plane.MTU()-ipv6AndUDP)))})
		case o.ID == nas.OptionBearerControl:
			const deviceAndNetwork = 2
			answer = append(answer, nas.Option{ID: o.ID, Data: []byte{deviceAndNetwork}})
		}
	}
	b, _ := answer.Append(make([]byte, 0, 64)) // no option of ours is too long
	return b
}

const ipv6AndUDP = 48

// answerIPCP gives name servers in a Configure-Nak (RFC 1877 1).
func (p *policy) answerIPCP(answer nas.PCO, packet []byte) nas.PCO {
	request, err := nas.ParseIPCP(packet)
	servers := make([]netip.Addr, 0, MaxDNS)
	for _, server := range p.DNS {
		if server.Is4() {
			servers = append(servers, server)
		}
	}
	if err != nil || request.Code != nas.IPCPRequest || len(servers) == 0 {
		return answer
	}
	nak := nas.IPCP{Code: nas.IPCPNak, ID: request.ID}
	if request.PrimaryDNS.IsValid() {
		nak.PrimaryDNS = servers[0]
	}
	if request.SecondaryDNS.IsValid() {
		nak.SecondaryDNS = servers[min(1, len(servers)-1)]
	}
	if !nak.PrimaryDNS.IsValid() && !nak.SecondaryDNS.IsValid() {
		return answer
	}
	return append(answer, nak.Option())
}
