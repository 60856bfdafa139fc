package mme

import "github.com/covey-epc/covey/nas"

// A device's data travels over NAS and S11-U, or over radio bearers and S1-U: all
// of it one way at a time (TS 23.401 4.10). Each attach, update and service request chooses.

// controlPlaneOnly reports whether d's connections carry the Control plane only
// indication, which binds them to NAS for life. We give it to no new device, as
// one that leaves NB-IoT would lose them; another MME or an earlier release may have.
func (d *device) controlPlaneOnly() bool { return d.controlPlane && !d.switchable }

func (d *device) hasControlPlaneCIoT() bool { return d.network.Has(nas.UECPCIoT) }

// hasS1U reports whether d can have radio bearers (TS 24.301 9.9.3.34).
func (d *device) hasS1U() bool {
	return !d.controlPlaneOnly() && !d.isRelayed() && (!d.hasControlPlaneCIoT() || d.network.Has(nas.UES1UData))
}

// radioBearersFit reports whether the device can have n bearers on the radio (TS 24.301 6.5.0).
func (d *device) radioBearersFit(n int) bool {
	return d.mode != nas.NBS1 || n <= 1 || n == 2 && d.network.Has(nas.UEMultipleDRB)
}

// prefersControlPlane is the choice of an attach or an update: NAS for a device that
// asks for it, can do no other, or has no preference on NB-IoT (TS 23.401 4.3.5.10).
func (d *device) prefersControlPlane(requested nas.AdditionalUpdateType) bool {
	return requested.Has(nas.PreferCPCIoT) || d.mode == nas.NBS1 && !requested.Has(nas.PreferUPCIoT)
}

// choosePath sends the device's data the way that is wanted, if it can go that way.
// Radio bearers that are up stay until the connection ends.
func (c *conn) choosePath(wantControlPlane bool) {
	d := c.dev
	if d.controlPlaneOnly() {
		return
	}
	mustUseNAS := !d.hasS1U() || !d.radioBearersFit(len(d.pdns))
	d.controlPlane = d.hasControlPlaneCIoT() && c.context == noContext && (wantControlPlane || mustUseNAS)
	d.switchable = true
	c.core.touch(d)
}

// lacksRadioBearers reports whether the device's data waits for Initial Context Setup.
func (c *conn) lacksRadioBearers() bool { return !c.dev.controlPlane && c.context == noContext }

// ciotFeatures are those that an accept grants. NB-IoT always has data over NAS (TS 24.301 5.3.15).
func (d *device) ciotFeatures(requested nas.AdditionalUpdateType) nas.NetworkFeatures {
	switch {
	case !d.hasControlPlaneCIoT(), !d.controlPlane && d.mode != nas.NBS1 && !requested.Has(nas.PreferCPCIoT):
		return 0
	case d.hasS1U():
		return nas.NetworkCPCIoT | nas.NetworkS1UData
	}
	return nas.NetworkCPCIoT
}

// dropUnusableBearers ends what an update has left with no way to carry data: connections
// that are bound to NAS, and on NB-IoT dedicated bearers (TS 23.401 4.7.2.1).
func (m *core) dropUnusableBearers(d *device) {
	for _, b := range d.allBearers() {
		if b.isDefault() && d.controlPlaneOnly() && !d.hasControlPlaneCIoT() || !b.isDefault() && d.mode == nas.NBS1 {
			m.dropBearer(d, b)
		}
	}
}
