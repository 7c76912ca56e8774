//go:build unix && (!linux || 386 || s390x)

package pool

import (
	"errors"
	"syscall"
)

// quiet reports whether a socket is open and has nothing to read.
func quiet(fd uintptr) bool {
	var unasked [1]byte
	_, err := syscall.Read(int(fd), unasked[:])
	return errors.Is(err, syscall.EAGAIN)
}
