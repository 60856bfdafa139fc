package ausf

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/covey-epc/covey/internal/check"
	"github.com/covey-epc/covey/internal/testenv"
	"github.com/covey-epc/covey/trace"
)

func dialAsStranger(t *testing.T, a amf) net.Conn {
	return testenv.AsUser(t, testenv.Stranger, func() (net.Conn, error) { return net.Dial("tcp", a.Addr().String()) })
}

func TestUnlistedLocalUserIsTurnedAway(t *testing.T) {
	refusals := make(chan string, 1)
	a := start(t, startHome(t, 1).cfg, trace.Hooks{OnOutcome: func(o trace.Outcome) {
		if o.Procedure == "connect" {
			refusals <- o.Detail
		}
	}})
	_, err := dialAsStranger(t, a).Read(make([]byte, 1))
	if !errors.Is(err, io.EOF) || len(refusals) != 1 || !strings.Contains(<-refusals, "user 54321") {
		t.Errorf("got %v, want a closed connection and a report that names the user", err)
	}
	check.NoError(t, a.login(card(0)))
}

func TestListedLocalUserIsServed(t *testing.T) {
	cfg := startHome(t, 1).cfg
	cfg.LocalUsers = []string{"54321"}
	a := start(t, cfg, trace.Hooks{})
	conn := dialAsStranger(t, a)
	a.client.Transport.(*http.Transport).DialContext = func(context.Context, string, string) (net.Conn, error) { return conn, nil }
	check.NoError(t, a.login(card(0)))
}
