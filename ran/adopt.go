package ran

import (
	"errors"

	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/nas"
)

// AttachRequest returns what the device would ask for in an attach, for the
// Request of a member's [device.SessionConfig]. nbIoT is the kind of cell that it will use.
func (cfg DeviceConfig) AttachRequest(nbIoT bool) *nas.AttachRequest {
	var u ue
	u.init(cfg, nil)
	if nbIoT {
		u.mode = nas.NBS1
	}
	pdn := u.firstPDN()
	pdn.APN, pdn.InformationTransfer = cfg.APN, false // a round hides the whole request
	req := u.attachRequest()
	req.ESM, _ = nas.Append(nil, pdn) // with a bad APN the request has no ESM message, and is refused
	return req
}

var errNoContext = errors.New("ran: the registration has no context to take over: it must be from a round, and not relayed")

// Adopt has a device take over what a round has left its member with, in place of
// any registration that it has. It is then registered and idle, and has sent nothing,
// unless its cell is outside the MTC gateway's tracking area, where it updates at once.
// It ends with Attached. Adopt a Registration only once, or its NAS COUNTs are used twice.
type Adopt struct{ Registration device.Registration }

func (Adopt) ends() EventKind { return Attached }

func (a Adopt) start(d *Device) error {
	u, r := &d.ue, &a.Registration
	if !r.Security.IsValid() || r.Request == nil || r.Accept == nil {
		return errNoContext
	}
	esm, _ := nas.Decode(r.Accept.ESM, nas.Downlink)
	activate, ok := esm.(*nas.ActivateDefaultBearerRequest)
	if !ok {
		return errNoContext
	}
	if err := u.startOver(); err != nil {
		return err
	}
	u.deregister()
	u.keys = keys{security: r.Security, capability: r.Request.Capability, method: ByRound}
	u.secured = true // so was the accept, whose T3402 therefore counts
	attached := u.register(r.Accept, activate)
	u.enterIdle()
	u.radio.emit(attached)
	u.cellChanged()
	return nil
}
