package faults

import (
	"fmt"
	"net/netip"
	"sync"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/udp"
)

const (
	meterAPN = "meters"
	appPort  = 5683
)

type payloadKind string

const (
	reading payloadKind = "reading"
	command payloadKind = "command"
)

// payload is a reading or a command. Each is sent once, so it may be accepted once.
type payload struct {
	kind     payloadKind
	imsi     eps.IMSI
	number   int // among all of the meter's
	accepted bool
}

// application is the meters' server, beyond the SGW/PGW. It answers each reading with a command.
type application struct {
	w       *world
	conn    host.UDPConn
	serving sync.WaitGroup

	mu       sync.Mutex
	payloads map[string]*payload
	accounts map[eps.IMSI]*account
}

type account struct {
	issued, latest int // the numbers of its last payload, and of the last reading that arrived
	addr           netip.AddrPort
}

func (w *world) addApplication() {
	conn, err := w.net.ListenUDP(port(appAt, appPort))
	must(err)
	a := &application{w: w, conn: conn, payloads: map[string]*payload{}, accounts: map[eps.IMSI]*account{}}
	for _, r := range w.watch.subscribers {
		a.accounts[r.IMSI] = new(account)
	}
	a.serving.Go(func() { udp.Serve(conn, a.receive) })
	w.app = a
}

func (a *application) close() {
	must(a.conn.Close())
	a.serving.Wait()
}

func (a *application) account(imsi eps.IMSI) account {
	a.mu.Lock()
	defer a.mu.Unlock()
	return *a.accounts[imsi]
}

func (a *application) issue(kind payloadKind, imsi eps.IMSI) []byte {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.accounts[imsi].issued++
	p := &payload{kind: kind, imsi: imsi, number: a.accounts[imsi].issued}
	text := fmt.Sprintf("%s %d of %v", kind, p.number, imsi)
	a.payloads[text] = p
	return []byte(text)
}

// accept fails for a payload that is not genuine, or not new. It returns nil then.
func (a *application) accept(kind payloadKind, data []byte) *payload {
	a.mu.Lock()
	defer a.mu.Unlock()
	switch p := a.payloads[string(data)]; {
	case p == nil || p.kind != kind:
		a.w.fail("forgery: %q was accepted as a %s", data, kind)
	case p.accepted:
		a.w.fail("reuse: %s was accepted twice", data)
	default:
		p.accepted = true
		a.w.count("checked " + string(kind))
		return p
	}
	return nil
}

func (a *application) receive(from netip.AddrPort, data []byte) {
	a.w.note("application: %s", string(data))
	p := a.accept(reading, data)
	if p == nil {
		return
	}
	a.mu.Lock()
	account := a.accounts[p.imsi]
	account.addr, account.latest = from, max(account.latest, p.number)
	a.mu.Unlock()
	a.sendCommand(p.imsi)
}

// sendCommand uses the port of the meter's last reading.
func (a *application) sendCommand(imsi eps.IMSI) {
	if to := a.account(imsi).addr; to.IsValid() {
		_, _ = a.conn.WriteToUDPAddrPort(a.issue(command, imsi), to)
	}
}
