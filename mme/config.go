package mme

import (
	"net/netip"
	"slices"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/group"
	"github.com/covey-epc/covey/group/serving"
	"github.com/covey-epc/covey/hssclient"
	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/sctp"
	"github.com/covey-epc/covey/nas"
	"github.com/covey-epc/covey/s1ap"
)

// Config is the configuration of an MME. Start from DefaultConfig.
type Config struct {
	// Name is what eNBs are told, and FullName and ShortName what devices show.
	Name      string `yaml:"name"`
	FullName  string `yaml:"full_name"`
	ShortName string `yaml:"short_name"`

	Networks []Network      `yaml:"networks"`
	GroupID  eps.MMEGroupID `yaml:"group_id"`
	Code     eps.MMECode    `yaml:"code"`
	// Capacity is this MME's weight in its pool.
	Capacity uint8 `yaml:"capacity"`

	S1  S1Config         `yaml:"s1"`
	S6a hssclient.Config `yaml:"s6a"`
	S11 S11Config        `yaml:"s11"`

	// State is the file in which registered devices survive a restart. It holds
	// keys. Without it they attach again.
	State string `yaml:"state"`

	AccessControl AccessControl `yaml:"access_control"`
	// UnknownIMSICause refuses an IMSI that the HSS does not know. The standard's
	// 8 disables the card until a power cycle, so the default is 15.
	UnknownIMSICause nas.EMMCause `yaml:"unknown_imsi_cause"`
	// AcceptCombined answers a combined attach as if there were an MSC, for
	// devices that leave when they are told "EPS only".
	AcceptCombined bool `yaml:"accept_combined"`
	// APNFallback gives the default APN to a device that asks for one it may not have.
	APNFallback bool `yaml:"apn_fallback"`
	// IMSVoice tells devices that there is an IMS.
	IMSVoice bool `yaml:"ims_voice"`
	// Lenient overlooks four breaches of the standard, of which Open5GS's tests need three. See docs/reference/interoperability.md.
	Lenient bool `yaml:"lenient"`

	Security SecurityConfig `yaml:"security"`
	Timers   Timers         `yaml:"timers"`
	IoT      IoTConfig      `yaml:"iot"`
	Overload OverloadConfig `yaml:"overload"`
	Groups   GroupConfig    `yaml:"groups"`
	Handover HandoverConfig `yaml:"handover"`

	Machine host.Machine `yaml:"-"`
}

// Network is a PLMN and the tracking areas that are served in it.
type Network struct {
	PLMN eps.PLMN  `yaml:"plmn"`
	TACs []eps.TAC `yaml:"tacs"`
}

// S1Config is the side of the eNBs.
type S1Config struct {
	Listen netip.AddrPort `yaml:"listen"`
	SCTP   sctp.Config    `yaml:"sctp"`
}

// S11Config is the side of the SGWs.
type S11Config struct {
	Listen netip.AddrPort `yaml:"listen"`
	// SGWs share the devices, as far as SGWSelection lets them.
	SGWs         []netip.AddrPort `yaml:"sgws"`
	SGWSelection []SGWRule        `yaml:"sgw_selection"`
	// PGW is what the SGW is told to use, unless the subscription, PGWByAPN
	// or the first rule that fits names another.
	PGW          netip.Addr             `yaml:"pgw"`
	PGWByAPN     map[eps.APN]netip.Addr `yaml:"pgw_by_apn"`
	PGWSelection []PGWRule              `yaml:"pgw_selection"`
	// UserPlane is our end of S11-U, whose port the SGW must use too. Without
	// it, that is port 2152 on the address of Listen, bound when first needed.
	UserPlane netip.AddrPort `yaml:"user_plane"`
	// NBIoTRAT sends the RAT type of NB-IoT, which Open5GS's SMF does not survive.
	NBIoTRAT bool `yaml:"nb_iot_rat"`
	// T3 is the time between transmissions of a request, and Echo between Echo Requests.
	T3   time.Duration `yaml:"t3"`
	Echo time.Duration `yaml:"echo"`
}

// SecurityConfig has the NAS algorithms in order of preference, and the ages
// past which a device that calls gets a new key or GUTI. Zero is no limit.
// EEA0 is used only if it is the only cipher.
type SecurityConfig struct {
	Ciphering    []nas.EEA     `yaml:"ciphering"`
	Integrity    []nas.EIA     `yaml:"integrity"`
	KeyLifetime  time.Duration `yaml:"key_lifetime"`
	GUTILifetime time.Duration `yaml:"guti_lifetime"`
}

// Timers are those of TS 24.301 10.2 and 10.3, before NB-IoT lengthens them.
type Timers struct {
	T3402 time.Duration `yaml:"t3402"` // a device's pause after five failures; zero leaves it to the device
	T3412 time.Duration `yaml:"t3412"` // periodic update
	T3413 time.Duration `yaml:"t3413"` // paging
	T3422 time.Duration `yaml:"t3422"` // detach
	T3450 time.Duration `yaml:"t3450"` // accepts that give a GUTI
	T3460 time.Duration `yaml:"t3460"` // authentication and security mode
	T3470 time.Duration `yaml:"t3470"` // identity
	T3485 time.Duration `yaml:"t3485"` // bearer activation
	T3486 time.Duration `yaml:"t3486"` // bearer modification
	T3489 time.Duration `yaml:"t3489"` // ESM information
	T3495 time.Duration `yaml:"t3495"` // bearer deactivation
	// ReachableMargin is how late an update may be before paging stops, and
	// ImplicitDetach how much later the device is detached.
	ReachableMargin time.Duration `yaml:"reachable_margin"`
	ImplicitDetach  time.Duration `yaml:"implicit_detach"`
	// Purge is how long the keys of a detached device are kept.
	Purge time.Duration `yaml:"purge"`
}

// IoTConfig limits the power saving that devices get.
type IoTConfig struct {
	PSM               bool          `yaml:"psm"`
	MaxPeriodicUpdate time.Duration `yaml:"max_periodic_update"`
	MaxEDRXCycle      time.Duration `yaml:"max_edrx_cycle"` // zero refuses eDRX
}

// GroupConfig is the MME's part in group authentication.
type GroupConfig struct {
	serving.Config `yaml:",inline"`
	CodePoints     group.CodePoints `yaml:"code_points"`
	// Gateways may run rounds. Nobody else may.
	Gateways []GatewayConfig `yaml:"gateways"`
}

// GatewayConfig admits an MTC gateway (Tier 2) by its IMSI, or an S1 gateway
// (Tier 3) by the eNB id of its S1 Setup and its address.
type GatewayConfig struct {
	IMSI  eps.IMSI `yaml:"imsi"`
	ENBID uint32   `yaml:"enb_id"`
	// From has the prefixes from which an S1 gateway connects: if none, loopback.
	From []netip.Prefix `yaml:"from"`
	// Groups are those it may speak for, unless AnyGroup is set.
	Groups   []group.ID `yaml:"groups"`
	AnyGroup bool       `yaml:"any_group"`
}

// DefaultConfig has Open5GS's loopback addresses, and the networks of both its
// lab and srsRAN's.
func DefaultConfig() Config {
	return Config{
		Name: "covey", FullName: "covey", ShortName: "covey",
		Networks: []Network{{eps.MustPLMN("001/01"), []eps.TAC{1, 7}}, {eps.MustPLMN("999/70"), []eps.TAC{1, 7}}},
		GroupID:  2, Code: 1, Capacity: 255,
		S1:  S1Config{Listen: netip.MustParseAddrPort("127.0.0.2:36412")},
		S6a: hssclient.DefaultConfig(),
		S11: S11Config{
			Listen: netip.MustParseAddrPort("127.0.0.2:2123"),
			SGWs:   []netip.AddrPort{netip.MustParseAddrPort("127.0.0.3:2123")},
			PGW:    netip.MustParseAddr("127.0.0.4"),
			T3:     3 * time.Second, Echo: time.Minute,
		},
		AccessControl:    AccessControl{RejectCause: nas.EMMPLMNNotAllowed},
		UnknownIMSICause: nas.EMMNoSuitableCells,
		Security: SecurityConfig{
			Ciphering:    []nas.EEA{nas.EEA2, nas.EEA1, nas.EEA3},
			Integrity:    []nas.EIA{nas.EIA2, nas.EIA1, nas.EIA3},
			KeyLifetime:  24 * time.Hour,
			GUTILifetime: 24 * time.Hour,
		},
		Timers: Timers{
			T3412: 54 * time.Minute, T3413: 4 * time.Second, T3422: 6 * time.Second,
			T3450: 6 * time.Second, T3460: 6 * time.Second, T3470: 6 * time.Second,
			T3485: 8 * time.Second, T3486: 8 * time.Second, T3489: 4 * time.Second, T3495: 8 * time.Second,
			ReachableMargin: 4 * time.Minute, ImplicitDetach: 4 * time.Minute, Purge: 10 * time.Second,
		},
		IoT:      IoTConfig{PSM: true, MaxPeriodicUpdate: 31 * 320 * time.Hour, MaxEDRXCycle: 1024 * s1ap.Hyperframe},
		Overload: defaultOverload(),
		Handover: HandoverConfig{Timeout: 10 * time.Second, ReleaseDelay: 300 * time.Millisecond},
		Groups:   GroupConfig{Config: serving.DefaultConfig(), CodePoints: group.DefaultCodePoints()},
	}
}

func (c *Config) network(plmn eps.PLMN) *Network {
	for i := range c.Networks {
		if c.Networks[i].PLMN == plmn {
			return &c.Networks[i]
		}
	}
	return nil
}

func (c *Config) serves(tai eps.TAI) bool {
	n := c.network(tai.PLMN)
	return n != nil && slices.Contains(n.TACs, tai.TAC)
}
