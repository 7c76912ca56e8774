package jsonrpc

import (
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"strings"
	"unicode"
)

// CorrelationID returns the offered id, or ten random hex digits if it is empty or
// unfit for a log line or a header.
func CorrelationID(offered string) string {
	const longest = 256
	if offered != "" && len(offered) <= longest && !strings.ContainsFunc(offered, unicode.IsControl) {
		return offered
	}
	var random [8]byte
	var digits [10]byte
	binary.LittleEndian.PutUint64(random[:], rand.Uint64())
	hex.Encode(digits[:], random[:5])
	return string(digits[:])
}
