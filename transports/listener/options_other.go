//go:build !unix

package listener

import (
	"errors"
	"net"
	"syscall"

	"github.com/patchbay-router/patchbay/config"
)

func control(settings config.Listener) func(network, address string, raw syscall.RawConn) error {
	if !settings.ReusePort {
		return nil
	}
	return func(string, string, syscall.RawConn) error {
		return errors.New("reuseport is not available on this system")
	}
}

// setBacklog leaves the system's maximum, which Windows cannot change on an open listener.
func setBacklog(*net.TCPListener, int) error { return nil }
