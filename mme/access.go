package mme

import (
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// This file has what an eNB is told of a device, beside its key and bearers.

// The restrictions that leave a device its access, but not all of the radio (TS 29.272 7.3.31).
const (
	noEnhancedCoverage eps.AccessRestriction = 1 << 7
	noSecondaryNR      eps.AccessRestriction = 1 << 8
)

const (
	// maxRadioCapability bounds what is kept of a device. A larger one is
	// not kept, and the eNB then asks the device each time.
	maxRadioCapability = 16 << 10
	// maxCoverageLevel bounds another such value, which has two octets today.
	maxCoverageLevel = 32
)

func (d *device) accessAlgorithms() s1ap.SecurityCapabilities {
	return s1ap.CapabilitiesFromNAS(d.network.EEAs(), d.network.EIAs())
}

func (d *device) nrAlgorithms() *s1ap.SecurityCapabilities {
	return s1ap.NRCapabilitiesFromNAS(string(d.nr))
}

// coverageRestricted binds only a device that has said it can obey (TS 23.401 4.3.28).
func (d *device) coverageRestricted() bool {
	return d.subscription.Restriction&noEnhancedCoverage != 0 && d.network.Has(nas.UERestrictEC)
}

func (d *device) secondaryNRRestricted() bool { return d.subscription.Restriction&noSecondaryNR != 0 }

// restrictions is the Handover Restriction List, or zero if nothing is restricted (TS 23.401 4.3.2a).
func (d *device) restrictions() s1ap.Restrictions {
	if !d.secondaryNRRestricted() {
		return s1ap.Restrictions{}
	}
	return s1ap.Restrictions{Serving: d.tai.PLMN, NoSecondaryNR: true}
}

func (d *device) hasPendingData() bool { return d.dataWaiting || len(d.held) > 0 }

// sendAccept sends an accept that no Initial Context Setup carries. An eNB that
// will get none learns the radio capability here, or is asked for it (TS 23.401 5.11.2).
func (c *conn) sendAccept(pdu []byte) {
	if len(pdu) == 0 {
		return
	}
	if c.relayed() {
		c.sendItem(pdu)
		return
	}
	d := c.dev
	msg := &s1ap.DownlinkNASTransport{
		UEIDs: c.ids, NAS: pdu, Restrictions: d.restrictions(), CoverageRestricted: d.coverageRestricted(), NRAlgorithms: d.nrAlgorithms(),
	}
	if d.controlPlane {
		msg.RadioCapability, msg.MaskedIMEISV, msg.PendingData = d.radio.bytes(), s1ap.MaskIMEISV(d.imei), d.hasPendingData()
		msg.RequestCapability = msg.RadioCapability == nil
	}
	c.send(msg)
}

func (c *conn) onUECapabilityInfo(msg *s1ap.UECapabilityInfoIndication) {
	if len(msg.RadioCapability)+len(msg.PagingCapability) <= maxRadioCapability {
		c.dev.radio, c.dev.pagingRadio = share(msg.RadioCapability), share(msg.PagingCapability)
	}
}

// onReleaseComplete keeps the device's coverage level for paging (TS 36.413 8.3.3.2).
func (c *conn) onReleaseComplete(msg *s1ap.UEContextReleaseComplete) {
	d := c.dev
	if c.ending != nil {
		d = c.ending.dev
	}
	c.drop()
	if d != nil && d.conn == nil && len(msg.Coverage.Level) <= maxCoverageLevel {
		d.coverage = shareCoverage(msg.Coverage)
	}
}
