package ausf

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"
)

const (
	callTimeout = 3 * time.Second
	maxAnswer   = 1 << 20
)

// client calls the NRF and the UDM. It uses no proxy and follows no redirect.
type client struct{ http http.Client }

func http2Only() *http.Protocols {
	p := new(http.Protocols)
	p.SetHTTP2(true)
	p.SetUnencryptedHTTP2(true)
	return p
}

func newClient(secure *tls.Config) *client {
	return &client{http.Client{
		Timeout:       callTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			Protocols: http2Only(), TLSClientConfig: secure, TLSHandshakeTimeout: callTimeout,
			MaxConnsPerHost: 4, IdleConnTimeout: idleTimeout,
			// Without pings, the connection to a host that has lost power stays in use.
			HTTP2: &http.HTTP2Config{SendPingTimeout: ioTimeout, PingTimeout: callTimeout},
		},
	}}
}

// call sends a model, if there is one, and returns the body of a successful answer.
func (c *client) call(ctx context.Context, method, uri string, model any) (body []byte, err error) {
	header := http.Header{"User-Agent": {"AUSF"}} // TS 29.500 5.2.2.2
	if model != nil {
		body, err = json.Marshal(model)
		if err != nil {
			return nil, err
		}
		header.Set("Content-Type", plainJSON)
		if method == http.MethodPatch {
			header.Set("Content-Type", patchJSON)
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, uri, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header = header
	answer, err := c.http.Do(request)
	if err != nil {
		return nil, err
	}
	defer answer.Body.Close()
	body, err = io.ReadAll(io.LimitReader(answer.Body, maxAnswer))
	if err == nil && answer.StatusCode/100 != 2 {
		return nil, fmt.Errorf("%s %s: status %d: %.200s", method, uri, answer.StatusCode, body)
	}
	return body, err
}
