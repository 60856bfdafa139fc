package ausf

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/free5gc/openapi/models"
	"github.com/google/uuid"
)

const (
	proposedHeartbeat = 10 // seconds
	retryPause        = time.Second
)

// registration keeps the AUSF's profile in an NRF (TS 29.510 5.2.2).
type registration struct {
	peers      *client
	nrf        APIRoot
	profile    models.Nrf_NFMgmt_NFProfile
	log        *slog.Logger
	heartbeat  time.Duration // the longest silence that the NRF allows
	registered atomic.Bool
}

func newRegistration(peers *client, nrf, own APIRoot, log *slog.Logger) *registration {
	return &registration{peers: peers, nrf: nrf, profile: profileOf(own), log: log.With("nrf", nrf), heartbeat: proposedHeartbeat * time.Second}
}

func profileOf(own APIRoot) models.Nrf_NFMgmt_NFProfile {
	scheme, host, port, _ := own.split()
	profile := models.Nrf_NFMgmt_NFProfile{
		NfInstanceId: uuid.NewString(), NfType: models.Nrf_NFMgmt_NFType_AUSF,
		NfStatus: models.Nrf_NFMgmt_NFStatus_REGISTERED, HeartBeatTimer: proposedHeartbeat,
	}
	endpoint := models.Nrf_NFMgmt_IpEndPoint{Port: int32(port)}
	switch addr, err := netip.ParseAddr(host); {
	case err != nil:
		profile.Fqdn = host
	case addr.Is4():
		profile.Ipv4Addresses, endpoint.Ipv4Address = []string{host}, host
	default:
		profile.Ipv6Addresses, endpoint.Ipv6Address = []string{host}, host
	}
	profile.NfServices = []models.Nrf_NFMgmt_NFService{{
		ServiceInstanceId: uuid.NewString(), ServiceName: models.Nrf_NFMgmt_ServiceName_NAUSF_AUTH,
		Versions:        []models.Nrf_NFMgmt_NFServiceVersion{{ApiVersionInUri: "v1", ApiFullVersion: "1.0.0"}},
		NfServiceStatus: models.Nrf_NFMgmt_NFServiceStatus_REGISTERED,
		Scheme:          models.UriScheme(scheme), Fqdn: profile.Fqdn, IpEndPoints: []models.Nrf_NFMgmt_IpEndPoint{endpoint},
	}}
	return profile
}

// start registers in the background. The function that it returns deregisters.
func (r *registration) start() (leave func()) {
	if r.nrf == "" {
		return func() {}
	}
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { r.run(ctx) })
	return func() {
		stop()
		running.Wait()
		// Also if it seems not to be registered: the answer may have been on its way.
		err := r.send(context.Background(), http.MethodDelete, nil)
		wasRegistered := r.registered.Swap(false)
		if wasRegistered && err != nil {
			r.log.Warn("cannot deregister from the NRF", "error", err)
		}
	}
}

// run logs only changes, as an NRF may be away for long.
func (r *registration) run(ctx context.Context) {
	for first := true; ; first = false {
		err := r.renew(ctx)
		if ctx.Err() != nil {
			return
		}
		was, pause := r.registered.Swap(err == nil), r.heartbeat/2
		if err != nil {
			pause = retryPause
			if was || first {
				r.log.Warn("cannot register with the NRF; trying on", "error", err)
			}
		} else if !was {
			r.log.Info("registered with the NRF", "instance", r.profile.NfInstanceId)
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
	}
}

// renew sends a heartbeat, or the whole profile to an NRF that has lost it or never had it.
func (r *registration) renew(ctx context.Context) error {
	beat := []models.PatchItem{{Op: models.PatchOperation_REPLACE, Path: "/nfStatus", Value: r.profile.NfStatus}}
	if r.registered.Load() {
		if err := r.send(ctx, http.MethodPatch, beat); err == nil {
			return nil
		}
	}
	return r.send(ctx, http.MethodPut, r.profile)
}

// send adopts the heartbeat timer of any profile that comes back.
func (r *registration) send(ctx context.Context, method string, model any) error {
	body, err := r.peers.call(ctx, method, string(r.nrf)+"/nnrf-nfm/v1/nf-instances/"+r.profile.NfInstanceId, model)
	var granted struct{ HeartBeatTimer int32 }
	if err := json.Unmarshal(body, &granted); err == nil && granted.HeartBeatTimer > 0 {
		r.heartbeat = time.Duration(granted.HeartBeatTimer) * time.Second
	}
	return err
}
