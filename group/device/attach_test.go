package device_test

import (
	"errors"
	"testing"
	"time"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/device"
	"github.com/covey-epc/covey/group/dgbaka"
	"github.com/covey-epc/covey/group/grouptest"
	"github.com/covey-epc/covey/group/hgmaka"
	"github.com/covey-epc/covey/group/home"
	"github.com/covey-epc/covey/group/serving"
	"github.com/covey-epc/covey/group/shamir"
	"github.com/covey-epc/covey/internal/check"
)

// forget makes the HSS lose the member's KD.
func (v *veteran) forget() {
	v.lab.HSS.Edit(v.Subscriber, func(s *home.Subscriber) { s.KD, s.EnrolledAt = group.RootKey{}, time.Time{} })
	v.lab.Settle()
}

func TestAMemberWithAContextNeverEnrolsInTheClear(t *testing.T) {
	for name, c := range map[string]struct {
		age     time.Duration
		doubted bool
		want    device.Mode
	}{"in doubt": {day, true, device.Alone}, "out of date": {90 * day, false, device.Plain}} {
		v := newVeteran(t, dgbaka.New(), c.age, device.Config{})
		v.Device.SetDoubted(c.doubted)
		r := v.Device.Reattach(v.lab.Now, grouptest.PLMN)
		if r.Mode != c.want || r.GUTI != (eps.GUTI{}) || (r.Envelope == nil) != (c.want == device.Plain) {
			t.Errorf("%s: the request is %+v", name, r)
		}
		check.Is(t, "whether it renews once it is in", v.renew() != nil, true)
	}
}

func TestAnAttachThatNeededNoChallengeRaisesNoDoubt(t *testing.T) {
	v := newVeteran(t, dgbaka.New(), 0, device.Config{})
	v.Device.Reattach(v.lab.Now, grouptest.PLMN)
	v.Device.Attached()
	vector := v.lab.HSS.AIR(v.IMSI, false)
	_, err := v.Device.Authenticate(v.lab.Now, vector.RAND, vector.AUTN, nil)
	check.NoError(t, err)
	check.Is(t, "doubted", v.stored().Doubted, false)
}

func TestHideIMSIForbidsEachFallBack(t *testing.T) {
	for _, hide := range []bool{false, true} {
		v := newVeteran(t, shamir.New(), day, device.Config{HideIMSI: hide})
		v.forget()
		check.Is(t, "whether it hides", v.Device.HidesIMSI(v.lab.Now), hide)
		check.Is(t, "whether it answers an ordinary challenge", v.Attach().In, !hide)

		v.Device.Rejected()
		check.Is(t, "whether a reject makes it attach plainly", v.Device.Attach(v.lab.Now, grouptest.PLMN).Mode == device.Plain, !hide)

		gateway := v.lab.NewGateway(v.Group)
		for range 2 { // the first raises the doubt
			gateway.Join(v.Member)
			v.lab.Finish()
		}
		check.Is(t, "whether it enrols on the capillary link", v.lab.Count(grouptest.Capillary, group.TypeEnrol) > 0, !hide)

		v.Device.SetDoubted(true)
		v.lab.Run(time.Hour)
		check.Is(t, "whether it enrols in an attach", v.Device.Attach(v.lab.Now, grouptest.PLMN).Mode == device.Enrolling, !hide)
	}
}

func TestAHiddenMemberWithAStaleVectorStillResynchronises(t *testing.T) {
	v := newVeteran(t, hgmaka.New(), day, device.Config{HideIMSI: true})
	v.Card = aka.NewCard(v.IMSI, v.Credentials, aka.NewSQN(5000, 0))
	v.reboot()
	a := v.Attach()
	check.Is(t, "whether it is in, by EPS-AKA after its AUTS", a.In && a.Decision.Action == serving.Resynchronise, true)
}

func TestRefreshTakesOneChallengeForEachRequest(t *testing.T) {
	v := newVeteran(t, dgbaka.New(), 0, device.Config{TrustedClock: true})
	request := group.Refresh{KASME: aka.KASME{1}, Count: 7}
	refresh := func(request group.Refresh, nn group.Nonce, life time.Duration) error {
		exp := group.ExpiryAt(v.lab.Now.Add(life))
		autn, want := request.Challenge(group.DeriveGrant(v.KD, grouptest.Net, v.GroupID, exp), exp, nn)
		got, err := v.Device.Refresh(v.lab.Now, grouptest.PLMN, request.KASME, request.Count, aka.RAND(nn), autn)
		check.Is(t, "whether it has the MME's key", got.KASME == want.KASME, err == nil)
		return err
	}
	check.Is(t, "under a grant that has run out", errors.Is(refresh(request, group.Nonce{1}, -time.Hour), device.ErrExpired), true)
	check.NoError(t, refresh(request, group.Nonce{1}, day))
	check.NoError(t, refresh(request, group.Nonce{1}, day)) // a retransmission
	check.Is(t, "a second challenge", errors.Is(refresh(request, group.Nonce{2}, day), device.ErrUnexpected), true)
	request.Count++
	check.NoError(t, refresh(request, group.Nonce{2}, day))

	v.cfg.Scheme = hgmaka.New() // whose card must take part
	v.reboot()
	check.Is(t, "in HGMAKA", errors.Is(refresh(request, group.Nonce{3}, day), device.ErrUnexpected), true)
}
