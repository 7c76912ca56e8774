package listener

import "net"

// Relayed makes a Conn of a connection that another node opened, which no port counts.
func Relayed(conn net.Conn) *Conn {
	conn = wholeCloser{conn}
	return &Conn{Conn: conn, raw: conn, listener: &Listener{release: func() {}}}
}

// wholeCloser gives a pipe, which cannot be half closed, a way to end a response.
type wholeCloser struct{ net.Conn }

func (c wholeCloser) CloseWrite() error { return c.Close() }
