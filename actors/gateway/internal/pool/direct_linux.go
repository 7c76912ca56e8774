//go:build linux && !386 && !s390x

package pool

import (
	"io"
	"net"
	"syscall"
	"unsafe"
)

// directConn reads and writes without telling the Go scheduler. The socket never
// blocks, yet a write can take long enough for the scheduler to start another thread,
// which costs more than the write. Waiting and deadlines work as usual.
type directConn struct {
	net.Conn
	raw     syscall.RawConn
	in, out transfer
}

// transfer is one direction's system call, with its closure made once.
type transfer struct {
	data  []byte
	n     int
	errno syscall.Errno
	try   func(fd uintptr) bool
}

func (t *transfer) prepare(call, flags uintptr) {
	t.try = func(fd uintptr) bool {
		for {
			n, _, errno := syscall.RawSyscall6(call, fd, uintptr(unsafe.Pointer(&t.data[0])), uintptr(len(t.data)), flags, 0, 0)
			if t.n, t.errno = int(n), errno; errno != syscall.EINTR {
				return errno != syscall.EAGAIN
			}
		}
	}
}

// result is that of the transfer, given the error of waiting for it.
func (t *transfer) result(err error) (int, error) {
	if t.data = nil; err != nil {
		return 0, err
	}
	if t.errno != 0 {
		return 0, t.errno
	}
	return t.n, nil
}

func direct(socket net.Conn, raw syscall.RawConn) net.Conn {
	c := &directConn{Conn: socket, raw: raw}
	c.in.prepare(syscall.SYS_RECVFROM, 0)
	c.out.prepare(syscall.SYS_SENDTO, syscall.MSG_NOSIGNAL)
	return c
}

func (c *directConn) Read(p []byte) (int, error) {
	if c.in.data = p; len(p) == 0 {
		return 0, nil
	}
	n, err := c.in.result(c.raw.Read(c.in.try))
	if n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, err
}

func (c *directConn) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		var n int
		c.out.data = p[written:]
		n, err = c.out.result(c.raw.Write(c.out.try))
		written += n
	}
	return written, err
}

// quiet reports whether a socket is open and has nothing to read.
func quiet(fd uintptr) bool {
	var unasked byte
	_, _, errno := syscall.RawSyscall6(syscall.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&unasked)), 1, 0, 0, 0)
	return errno == syscall.EAGAIN
}
