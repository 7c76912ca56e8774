//go:build !linux || 386 || s390x

package pool

import (
	"net"
	"syscall"
)

func direct(socket net.Conn, _ syscall.RawConn) net.Conn { return socket }
