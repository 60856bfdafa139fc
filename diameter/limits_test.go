package diameter_test

import (
	"io"
	"net"
	"testing"
	"time"
)

func TestConnectionsAwaitingTheirCERAreBounded(t *testing.T) {
	const limit, patience = 256, 5 * time.Second // for a CER
	hss, began := startHSS(t, "hss.localdomain", serveAIR), time.Now()
	for range limit {
		dialRaw(t, hss)
	}
	conn, err := net.Dial("tcp", hss.Addrs()[0].String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	_, _ = io.WriteString(conn, cer("mme.localdomain", s6aID))
	// On a machine so slow that the first have timed out, there is rightly room.
	if n, _ := conn.Read(make([]byte, 1)); n > 0 && time.Since(began) < patience {
		t.Error("one connection too many was answered")
	}
}
