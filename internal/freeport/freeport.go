// Package freeport finds ports for servers that must be told one before they start.
package freeport

import "net"

// Reserve returns a loopback port that a server can listen on, and that the system
// will not hand out again for a while, to this process or another.
func Reserve() (int, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	// A connection that this side closes first leaves the port in TIME_WAIT.
	client, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		return 0, err
	}
	defer client.Close()
	accepted, err := listener.Accept()
	if err != nil {
		return 0, err
	}
	return listener.Addr().(*net.TCPAddr).Port, accepted.Close()
}
