package capture_test

import "encoding/binary"

// watchdog returns a Device-Watchdog-Request, filled to size by a Class AVP.
func watchdog(size int) []byte {
	b := make([]byte, size)
	binary.BigEndian.PutUint32(b, 1<<24|uint32(size))
	binary.BigEndian.PutUint32(b[4:], 0x80<<24|280)
	binary.BigEndian.PutUint32(b[20:], 25)
	binary.BigEndian.PutUint32(b[24:], uint32(size-20))
	for i := 28; i < size; i++ {
		b[i] = byte(i % 251)
	}
	return b
}
