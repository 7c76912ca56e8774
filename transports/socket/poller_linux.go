package socket

import (
	"net"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/patchbay-router/patchbay/actors/tree"
)

const (
	// readSize is what one connection may bring in before the others have their turn.
	readSize = 128 << 10
	// roundInput is how much is read before the actors run, which bounds latency and
	// keeps decoded messages in the processor's cache.
	roundInput = 256 << 10
	// busyStretch is how long a poller runs before it lets other goroutines have its core.
	busyStretch = time.Millisecond
)

// pollers has one poller for each core.
type pollers struct {
	all     []*poller
	turn    atomic.Uint32
	running sync.WaitGroup
}

// poller serves many connections from one goroutine. It reads from all that are
// ready and only then runs their actors, so a receiver gets one write for all its
// senders. It sleeps in Go's own network poller, so it holds no thread while idle.
type poller struct {
	fd   int
	file *os.File

	mu    sync.Mutex
	conns map[int32]*Conn // by descriptor

	// The poller's goroutine owns these.
	round  tree.Round
	events [128]unix.EpollEvent
	ready  [128]*Conn
	input  []byte
}

func (ps *pollers) start() error {
	for range runtime.GOMAXPROCS(0) {
		fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
		if err == nil {
			err = unix.SetNonblock(fd, true)
		}
		if err != nil {
			ps.stop()
			return err
		}
		p := &poller{fd: fd, file: os.NewFile(uintptr(fd), "epoll"), conns: map[int32]*Conn{}}
		ps.all = append(ps.all, p)
		raw, err := p.file.SyscallConn()
		if err != nil {
			ps.stop()
			return err
		}
		// Read returns only when the file is closed.
		ps.running.Go(func() { _ = raw.Read(p.serve) })
	}
	return nil
}

func (ps *pollers) stop() {
	for _, p := range ps.all {
		p.file.Close()
	}
	ps.running.Wait()
}

// adopt moves a plain socket out of Go's poller, which would otherwise be woken for
// it too. It returns nil for any other connection, or if no descriptor is free.
func (ps *pollers) adopt(conn net.Conn) driver {
	plain, ok := conn.(syscall.Conn)
	if !ok {
		return nil
	}
	raw, err := plain.SyscallConn()
	fd := -1
	if err != nil || raw.Control(func(original uintptr) { fd, err = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) }) != nil || err != nil {
		return nil
	}
	conn.Close()
	return &polled{fd: int32(fd), poller: ps.all[ps.turn.Add(1)%uint32(len(ps.all))]}
}

// serve works until no connection is ready.
func (p *poller) serve(uintptr) (done bool) {
	var yielded time.Duration
	for {
		// None of the poller's system calls can block, so the scheduler need not hear of them.
		n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.fd), uintptr(unsafe.Pointer(&p.events[0])), uintptr(len(p.events)), 0, 0, 0)
		if errno == unix.EINTR {
			continue
		}
		if errno != 0 || n == 0 {
			return false
		}
		now := p.round.Now()
		p.handle(p.events[:n])
		if yielded == 0 {
			yielded = now
		} else if now-yielded > busyStretch {
			runtime.Gosched()
			yielded = 0
		}
	}
}

func (p *poller) handle(events []unix.EpollEvent) {
	if p.input == nil {
		p.input = make([]byte, readSize)
	}
	p.mu.Lock()
	for i, event := range events {
		p.ready[i] = p.conns[event.Fd]
	}
	p.mu.Unlock()
	read := 0
	for i, event := range events {
		c := p.ready[i]
		if p.ready[i] = nil; c == nil {
			continue
		}
		socket := c.driver.(*polled)
		if event.Events&unix.EPOLLOUT != 0 {
			socket.writable(c)
		}
		// A hang-up is reported even while paused; what is left to read is then finite.
		if event.Events&^unix.EPOLLOUT != 0 {
			read += socket.read(c)
		}
		if read >= roundInput {
			p.round.Run()
			read = 0
		}
	}
	p.round.Run()
}
