package socket

// Collect appends part to a message that may grow to at most limit bytes. Memory
// follows what has arrived, not what the peer declared, so announcing a large
// message costs the router nothing.
func Collect(message, part []byte, limit int) []byte {
	needed := len(message) + len(part)
	if len(message) == 0 && needed >= limit {
		whole := make([]byte, len(part))
		copy(whole, part)
		return whole
	}
	if needed > cap(message) {
		message = append(make([]byte, 0, max(needed, min(limit, 8*needed))), message...)
	}
	return append(message, part...)
}
