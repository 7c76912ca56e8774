package web

import (
	"net"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/transports/listener"
)

// served is a connection as handlers find it in their context. Under HTTP/2 each
// request has its own, and nobody reads or writes it.
type served struct {
	*listener.Conn
	server *Server
	// exchange is nil under HTTP/1.1.
	exchange *exchange

	// ahead is the part of small that was read before fasthttp asked for it.
	ahead, small []byte

	// The rest is about the current request and its response.
	arrivedAt                     time.Duration
	cohort                        Cohort
	allowedHeaders, exposedHeader string
	namesOrigin                   bool
	afterResponse                 func(written bool)
	writeFailed                   bool
	idleUntil                     time.Time
	// unread says that the request was refused before its end.
	unread bool
}

func servedBy(ctx *fasthttp.RequestCtx) *served { return ctx.Conn().(*served) }

// Read spares a system call: fasthttp waits for a request by reading a single byte.
func (c *served) Read(into []byte) (int, error) {
	if len(c.ahead) == 0 {
		if len(into) > 1 {
			return c.Conn.Read(into)
		}
		if err := c.readAhead(); err != nil {
			return 0, err
		}
	}
	n := copy(into, c.ahead)
	c.ahead = c.ahead[n:]
	return n, nil
}

func (c *served) readAhead() error {
	if c.small == nil {
		c.small = make([]byte, 1024)
	}
	n, err := c.Conn.Read(c.small)
	if c.ahead = c.small[:n]; n > 0 {
		return nil // a lasting error comes again with the next read
	}
	return err
}

func (c *served) Write(data []byte) (int, error) {
	c.cohort.NextStage()
	c.cohort = false // a long response has left the others behind
	n, err := c.Conn.Write(data)
	c.writeFailed = c.writeFailed || err != nil
	return n, err
}

// SetWriteDeadline precedes each response, which fasthttp gives up if it fails.
func (c *served) SetWriteDeadline(deadline time.Time) error {
	err := c.Conn.SetWriteDeadline(deadline)
	c.writeFailed = c.writeFailed || err != nil
	return err
}

// SetReadDeadline applies KeepIdle: the first deadline that fasthttp sets after a
// response is for the wait between requests.
func (c *served) SetReadDeadline(deadline time.Time) error {
	if !c.idleUntil.IsZero() {
		deadline, c.idleUntil = c.idleUntil, time.Time{}
	}
	return c.Conn.SetReadDeadline(deadline)
}

// KeepIdle replaces the listener's idle_timeout for the wait that follows this
// response, under HTTP/1.1.
func KeepIdle(ctx *fasthttp.RequestCtx, idle time.Duration) {
	servedBy(ctx).idleUntil = time.Now().Add(finite(idle))
}

// AfterResponse has done called once, when the system has taken the whole response
// or writing it has failed. It is not for a stream.
func AfterResponse(ctx *fasthttp.RequestCtx, done func(written bool)) {
	servedBy(ctx).afterResponse = done
}

func stateChanged(conn net.Conn, state fasthttp.ConnState) {
	switch c := conn.(*served); state {
	case fasthttp.StateActive:
		c.arrived()
		c.cohort.NextStage()
	case fasthttp.StateIdle, fasthttp.StateClosed:
		c.responded()
	}
}

func (c *served) responded() {
	if done := c.afterResponse; done != nil {
		c.afterResponse = nil
		done(!c.writeFailed)
	}
}
