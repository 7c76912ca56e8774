//go:build !unix

package pool

import (
	"errors"
	"os"
	"time"
)

// sender writes a request on a used connection, unless the peer has closed it or
// sent something unasked. Without non-blocking reads, the check takes a millisecond.
type sender struct{ write func() error }

func newSender(write func() error) *sender { return &sender{write} }

func (s *sender) sendIfAlive(c *connection) (written bool, err error) {
	var unasked [1]byte
	_ = c.socket.SetReadDeadline(time.Now().Add(time.Millisecond))
	if _, err := c.socket.Read(unasked[:]); !errors.Is(err, os.ErrDeadlineExceeded) {
		return false, err
	}
	_ = c.socket.SetReadDeadline(c.deadline)
	return true, s.write()
}
