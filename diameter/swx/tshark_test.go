//go:build interop

package swx_test

import (
	"fmt"
	"testing"

	"github.com/covey-epc/covey/diameter/diametertest"
)

func TestInteropTshark(t *testing.T) {
	diametertest.Dissect(t, exchanges,
		"3GPP SWx", "Multimedia-Auth", "RAT-Type: WLAN", "ANID: WLAN", "Authentication-Scheme: EAP-AKA'", "Number-Auth-Items: 2",
		fmt.Sprintf("Authenticate: %x%x", quintet.RAND[:], quintet.AUTN[:]), fmt.Sprintf("Authorization: %x", quintet.XRES.Bytes()),
		fmt.Sprintf("Confidentiality-Key: %x", quintet.CK[:]), fmt.Sprintf("Integrity-Key: %x", quintet.IK[:]),
		"Server-Assignment-Type: AAA_USER_DATA_REQUEST", "Subscription-Id-Data: 15551234567", "Non-3GPP-IP-Access: NON_3GPP_SUBSCRIPTION_BARRED",
	)
}
