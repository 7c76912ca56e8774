//go:build !unix

package web

import "github.com/patchbay-router/patchbay/transports/listener"

// readable cannot ask this system, so only a blocked read sees a client leave.
func readable(*listener.Conn) bool { return false }
