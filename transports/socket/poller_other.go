//go:build !linux

package socket

import "net"

// pollers exist only on Linux. Elsewhere every connection is a stream.
type pollers struct{}

func (pollers) start() error          { return nil }
func (pollers) stop()                 {}
func (pollers) adopt(net.Conn) driver { return nil }
