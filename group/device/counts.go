package device

import (
	"errors"
	"fmt"

	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/nas"
)

// This file keeps a context's COUNTs, so that none is used or accepted twice, whenever the power goes.

const (
	// reserve is how far the stored uplink COUNT is ahead, so that one write serves that many uplinks.
	reserve = 16
	// lastCount leaves room for a downlink that follows many lost ones.
	lastCount = nas.MaxCount - 1<<13
)

var errCountsSpent = errors.New("device: the NAS COUNTs are near their end")

func (c *Context) isSpent() bool {
	return max(c.Security.UplinkCount, c.Security.DownlinkCount) > lastCount
}

// load takes up the stored context. With nowhere to store its COUNTs, a
// second restart would use them again, so the device runs a round.
func (s *Session) load() {
	d := s.device
	s.durable = s.cfg.Relayed && (d.cfg.Save != nil || d.cfg.Store != nil)
	if c := d.state.Context; s.durable && c.exists() && !c.isSpent() {
		s.context, s.address, s.net = c, c.Address, group.LTE(c.GUTI.GUMMEI.PLMN)
	}
}

// persist stores the context, or that there is none, unless that is stored already.
//
// After an error the context must not be used, since the write may or may not
// have happened. The session's later contexts are not stored.
func (s *Session) persist() error {
	var c Context
	if s.durable && s.context.exists() {
		c = s.context
		c.Security.UplinkCount += reserve
	}
	d := s.device
	if c == d.state.Context {
		return nil
	}
	d.state.Context = c
	err := d.store()
	if err == nil || !c.exists() { // an old context that stays behind is one that the MME no longer has
		return nil
	}
	d.state.Context, s.durable = Context{}, false
	return fmt.Errorf("device: the NAS context was not stored: %w", err)
}

// forget ends the context in memory.
func (s *Session) forget() {
	if s.open.kind == reading {
		s.emit(Event{Kind: Sent, Data: s.open.data, Err: ErrUnconfirmed})
	}
	s.registered, s.uplink = registered{}, pending{}
}

// dropContext also erases it from storage.
func (s *Session) dropContext() {
	s.forget()
	_ = s.persist() // it reports no error when there is no context
}

// reserveUplink sees to it that the next uplink COUNT may be used.
func (s *Session) reserveUplink() error {
	switch {
	case s.context.isSpent():
		return errCountsSpent
	case s.context.Security.UplinkCount < s.device.state.Context.Security.UplinkCount:
		return nil
	}
	return s.persist()
}
