package ran_test

import (
	"testing"

	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/schemes"
	"github.com/covey-epc/covey/group/shamir"
	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/nf/gateway"
	"github.com/covey-epc/covey/ran"
)

// The device checks the eNB's KeNB against the COUNT of its own request.
func TestAMemberComesByItsRadioUnderTheKeyOfItsRound(t *testing.T) {
	for _, scheme := range schemes.All().Aggregating() {
		for name, come := range map[string]ran.Action{
			"service request": ran.Service{}, "update": ran.Update{Active: true}, "attach": ran.Attach{},
		} {
			t.Run(scheme.Traits().Name+"/"+name, func(t *testing.T) {
				onAir(t, func(a *air) {
					d := a.adopted(scheme, ran.DeviceConfig{APN: "iot"})
					if s := d.Status(); !s.Registered || s.Connected || !s.Bearers[0].APN.Network().Equal("iot") {
						t.Errorf("after its round: %+v", s)
					}
					if spent := a.cost(d, come); spent.vectors+spent.grants+spent.identified > 0 {
						t.Errorf("it came for %+v", spent)
					}
					a.do(d, a.ping())
				})
			})
		}
	}
}

func TestAMemberIsPagedAfterItsRound(t *testing.T) {
	onAir(t, func(a *air) {
		d := a.adopted(shamir.New(), ran.DeviceConfig{})
		_, err := a.Gateway.CreateBearer(a.ctx, firstIMSI, "internet", gateway.Rule{QCI: 7, Filters: []gateway.Filter{{Protocol: 17}}})
		check.NoError(t, err)
		a.wait(d, ran.Paged, nil)
		a.wait(d, ran.BearerAdded, nil)
	})
}

func TestAMemberSendsDataOverNASAfterItsRound(t *testing.T) {
	onAir(t, func(a *air) {
		d := a.adopted(shamir.New(), ran.DeviceConfig{ControlPlane: true})
		a.do(d, a.ping())
		check.Is(t, "whether its data travels over NAS", d.Status().ControlPlane, true)
	})
}

func TestAMemberOutsideItsGatewaysAreaUpdatesAtOnce(t *testing.T) {
	onAir(t, func(a *air) {
		config := member(shamir.New())
		registration, cell := a.join(config, shamir.New()), a.ENB(2)
		cell.TAI.TAC++
		d := a.dial(cell).Add(config)
		a.do(d, ran.Adopt{Registration: registration})
		a.wait(d, ran.Updated, nil)
		a.do(d, a.ping())
	})
}

func TestOnlyARoundsContextCanBeAdopted(t *testing.T) {
	onAir(t, func(a *air) {
		d := a.enb.Add(ran.DeviceConfig{Card: card(0)})
		a.do(d, ran.Attach{})
		if _, err := d.Do(a.ctx, ran.Adopt{Registration: device.Registration{}}); err == nil {
			t.Error("an empty registration was adopted")
		}
		a.do(d, a.ping())
	})
}
