package decode

import (
	"github.com/covey-epc/covey/internal/capture"
	"github.com/covey-epc/covey/trace"
)

// Names returns the name of a message, and then those of the messages inside
// it as far as they are plain to see: InitialUEMessage, Attach Request, HELLO.
// It returns none for a message that is sealed or cannot be read.
func Names(link trace.Link, data []byte) []string { return readAlone(link, data).names }

// readAlone reads a message with no knowledge of those before it.
func readAlone(link trace.Link, data []byte) rung {
	switch link {
	case trace.S1:
		return newTracker().readS1AP(capture.Message{Data: data})
	case trace.X2:
		return readX2AP(data)
	case trace.S6a, trace.SWx:
		return readDiameter(data)
	case trace.RADIUS:
		return readRADIUS(data)
	case trace.Capillary:
		return readEnvelope(link, data)
	case trace.S10, trace.S11:
		return readGTP(data)[0]
	}
	return rung{}
}
