//go:build unix

package listener

import (
	"errors"
	"net"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/patchbay-router/patchbay/config"
)

func control(settings config.Listener) func(network, address string, raw syscall.RawConn) error {
	if !settings.ReusePort {
		return nil
	}
	return func(_, _ string, raw syscall.RawConn) error {
		return withDescriptor(raw, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1) })
	}
}

// setBacklog listens again, since Go always asks for the system's maximum.
func setBacklog(socket *net.TCPListener, backlog int) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	return withDescriptor(raw, func(fd int) error { return unix.Listen(fd, backlog) })
}

func withDescriptor(raw syscall.RawConn, use func(fd int) error) error {
	var useErr error
	err := raw.Control(func(fd uintptr) { useErr = use(int(fd)) })
	return errors.Join(err, useErr)
}
