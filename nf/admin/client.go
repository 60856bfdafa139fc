package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/covey-epc/covey/eps"
)

// ErrNoServer reports that nothing answers at a Client's address.
var ErrNoServer = errors.New("no covey answers")

// ErrNotAdmitted reports that the server wants its token from this client.
var ErrNotAdmitted = errors.New("401 Unauthorized")

// Problem is the body of the API's refusals.
type Problem struct {
	Error string `json:"error"`
}

// Client asks a running process what the database cannot tell.
type Client struct {
	URL   string // or just host:port
	Token string
}

// Status returns the state of the process.
func (c Client) Status(ctx context.Context) (Status, error) { return get[Status](ctx, c, "status") }

// Device returns what the process knows of a device.
func (c Client) Device(ctx context.Context, imsi eps.IMSI) (Device, error) {
	return get[Device](ctx, c, "devices/"+imsi.String())
}

func get[T any](ctx context.Context, c Client, path string) (v T, err error) {
	const maxAnswer = 64 << 20
	base := strings.TrimSuffix(c.URL, "/")
	if !strings.Contains(base, "://") {
		base = "http://" + base
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, base+"/api/v1/"+path, nil)
	if err != nil {
		return v, err
	}
	req.Close = true
	if c.Token != "" {
		req.Header.Set("Authorization", "Bearer "+c.Token)
	}
	resp, err := (&http.Client{Timeout: 15 * time.Second}).Do(req)
	if err != nil {
		return v, fmt.Errorf("%w at %s: %w", ErrNoServer, base, errors.Unwrap(err))
	}
	defer resp.Body.Close()
	body := json.NewDecoder(io.LimitReader(resp.Body, maxAnswer))
	if resp.StatusCode != http.StatusOK {
		var p Problem
		err := body.Decode(&p)
		if err != nil || p.Error == "" {
			p.Error = "this is not covey's API"
		}
		if resp.StatusCode == http.StatusUnauthorized {
			return v, fmt.Errorf("%s: %w: %s", base, ErrNotAdmitted, p.Error)
		}
		return v, fmt.Errorf("%s: %s: %s", base, resp.Status, p.Error)
	}
	if err := body.Decode(&v); err != nil {
		return v, fmt.Errorf("%s: this is not covey's API: %w", base, err)
	}
	return v, nil
}
