//go:build unix

package pool

// sender writes a request on a used connection, unless the peer has closed it or
// sent something unasked.
//
// The check is a read that finds nothing. Making it inside RawConn.Read, and
// writing there too, lets it stand for the equally empty read with which Go would
// otherwise begin to wait for the response: it adds no system call.
type sender struct {
	write   func() error
	step    func(fd uintptr) bool
	checked bool
	written bool
	err     error
}

func newSender(write func() error) *sender {
	s := &sender{write: write}
	s.step = func(fd uintptr) (done bool) {
		if s.checked {
			return true
		}
		if s.checked = true; !quiet(fd) {
			return true
		}
		s.written, s.err = true, s.write()
		return s.err != nil
	}
	return s
}

func (s *sender) sendIfAlive(c *connection) (written bool, err error) {
	s.checked, s.written, s.err = false, false, nil
	if err := c.raw.Read(s.step); err != nil {
		return s.written, err
	}
	return s.written, s.err
}
