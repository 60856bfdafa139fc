package gateway

import (
	"net/netip"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
)

// nonIPMTU is the size of Non-IP message that suits any network (TS 23.060 annex C).
const nonIPMTU = 1358

// answerPCO answers each option once, as far as the request can be read.
func (g *Server) answerPCO(s *session, request []byte) []byte {
	asked, _ := nas.ParsePCO(request)
	answer := make(nas.PCO, 0, 8)
	for _, o := range asked {
		if _, done := answer.Find(o.ID); done {
			continue
		}
		switch {
		case o.ID == nas.OptionIPCP && s.typ.HasIPv4():
			answer = s.network.answerIPCP(answer, o.Data)
		case o.ID == nas.OptionDNSIPv4 && s.typ.HasIPv4(), o.ID == nas.OptionDNSIPv6 && s.typ.HasIPv6():
			for _, server := range s.network.DNS {
				if server.Is4() == (o.ID == nas.OptionDNSIPv4) {
					answer = append(answer, nas.Option{ID: o.ID, Data: server.AsSlice()})
				}
			}
		case o.ID == nas.OptionIPv4MTU && s.typ.HasIPv4():
			answer = append(answer, nas.Option{ID: o.ID, Data: be.AppendUint16(nil, uint16(g.cfg.MTU))})
		case o.ID == nas.OptionNonIPMTU && s.typ == eps.NonIP:
			answer = append(answer, nas.Option{ID: o.ID, Data: be.AppendUint16(nil, uint16(min(nonIPMTU, g.cfg.MTU-ipv6AndUDP)))})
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
func (n *network) answerIPCP(answer nas.PCO, packet []byte) nas.PCO {
	request, err := nas.ParseIPCP(packet)
	servers := make([]netip.Addr, 0, maxDNS)
	for _, server := range n.DNS {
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
