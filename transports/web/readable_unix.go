//go:build unix

package web

import (
	"syscall"

	"github.com/patchbay-router/patchbay/transports/listener"
)

// readable reports whether the system holds input, or its end, for a connection.
func readable(c *listener.Conn) (ready bool) {
	conn := c.Conn
	if c.TLS != nil {
		conn = c.TLS.NetConn()
	}
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return false
	}
	raw, err := socket.SyscallConn()
	return err != nil || raw.Control(func(fd uintptr) {
		var one [1]byte
		_, _, err := syscall.Recvfrom(int(fd), one[:], syscall.MSG_PEEK) // Go's sockets do not block
		ready = err != syscall.EAGAIN
	}) != nil || ready
}
