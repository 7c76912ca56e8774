// Package socket drives long-lived connections without blocking anyone. Reads are
// pushed to a Handler; writes are buffered, tried at once, and finished in the
// background. On Linux an idle plain connection has no goroutine and no buffer.
package socket

import (
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
)

// Handler speaks a protocol on a Conn. No method may block.
type Handler interface {
	// Receive gets what one read returned. It may change data but not keep it. Receive
	// and Closed are never called concurrently.
	Receive(round *tree.Round, data []byte)
	// Writable says that Buffered has fallen in the background.
	Writable(round *tree.Round)
	// Ping writes something that makes a live peer answer.
	Ping()
	// Closed is called once, when the connection is gone.
	Closed(round *tree.Round, why error)
}

// Accepted is a connection that a listener has handed over.
type Accepted struct {
	Conn net.Conn
	// Early holds bytes that were read before the hand-over.
	Early []byte
	// Linger is how long a closed connection waits for its peer to close too.
	Linger time.Duration
	// Release is called when the connection is gone.
	Release func()
}

// Liveness says when a silent peer is pinged and when it is given up.
type Liveness struct {
	Ping config.Ping
	// Idle closes a connection on which nothing at all has arrived for this long.
	Idle time.Duration
}

// driver moves a connection's bytes. Conn calls it with its mutex held.
type driver interface {
	start(c *Conn)
	flush(c *Conn)
	// pauseChanged follows a change to c.paused or c.closing.
	pauseChanged(c *Conn)
	// abort makes the driver call c.finish soon, from its reading side.
	abort(c *Conn)
}

// Conn is one connection. It is safe for concurrent use and no method blocks.
type Conn struct {
	engine   *Engine
	handler  Handler
	driver   driver
	liveness *Liveness
	release  func()
	linger   time.Duration

	buffered atomic.Int64
	// heard is when the peer last showed that it is alive.
	heard   atomic.Int64
	closing atomic.Bool

	mu    sync.Mutex
	out   *buffer
	timer *time.Timer
	why   error
	// heardAtPing is what heard was when the unanswered pings went out.
	heardAtPing, closeBy time.Duration
	// replies counts the bytes of Reply since the buffer was last empty.
	replies int32
	pings   int32
	paused  bool
	closed  bool
}

// Open lets prepare finish the handler, and then begins reading, with any early bytes
// first. A panic in prepare ends only this connection.
func (c *Conn) Open(early []byte, prepare func(*tree.Round)) {
	var round tree.Round
	func() {
		defer c.contain()
		prepare(&round)
	}()
	c.start(&round, early)
	round.Run()
}

func (c *Conn) start(round *tree.Round, early []byte) {
	if len(early) > 0 {
		c.receive(round, early)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.closing.Load() {
		c.heard.Store(int64(tree.Clock()))
		c.checkLiveness()
	}
	c.driver.start(c)
}

// Write lets encode append to the outgoing bytes. It does nothing after Close.
func (c *Conn) Write(encode func(dst []byte) []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closing.Load() {
		return
	}
	if c.out == nil {
		c.out = buffers.Get().(*buffer)
	}
	before := len(c.out.bytes)
	c.out.bytes = encode(c.out.bytes)
	c.buffered.Add(int64(len(c.out.bytes) - before))
}

// maxUnreadReplies bounds what a peer can make us buffer by pinging without reading.
const maxUnreadReplies = 1 << 20

// Reply is Write for a protocol's own answers, such as pongs, which no session
// counts. A peer that leaves too many of them unread is dropped.
func (c *Conn) Reply(parts ...[]byte) {
	c.Write(func(dst []byte) []byte {
		if c.buffered.Load() == 0 {
			c.replies = 0
		}
		if c.replies > maxUnreadReplies {
			c.abortLocked(errors.New("the peer does not read the answers to its pings"))
			return dst
		}
		for _, part := range parts {
			dst, c.replies = append(dst, part...), c.replies+int32(len(part))
		}
		return dst
	})
}

// Flush starts sending what was written.
func (c *Conn) Flush() {
	if c.buffered.Load() == 0 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.closed {
		c.driver.flush(c)
	}
}

// Buffered is the number of bytes written but not yet taken by the system.
func (c *Conn) Buffered() int { return int(c.buffered.Load()) }

// Pause stops reading, and with it the liveness checks.
func (c *Conn) Pause() { c.setPaused(true) }

// Resume undoes Pause.
func (c *Conn) Resume() { c.setPaused(false) }

func (c *Conn) setPaused(paused bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.heard.Store(int64(tree.Clock()))
	if c.paused = paused; !c.closed {
		c.driver.pauseChanged(c)
	}
}

func (c *Conn) reading() bool { return !c.paused || c.closing.Load() }

// patience is how long a closed connection may take to accept its last bytes. A
// reader that has stalled can still find out why it was closed if it wakes in time.
const patience = 30 * time.Second

// Close sends what was written and then ends the connection. Input is discarded
// meanwhile, since closing with input unread would destroy output on its way.
func (c *Conn) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closing.Swap(true) {
		return
	}
	c.setTimer(max(patience, c.linger))
	c.driver.pauseChanged(c)
	c.driver.flush(c)
}

// sentAll is called by the driver when a closing connection has nothing left to send.
func (c *Conn) sentAll(wasBehind bool) {
	if !wasBehind {
		c.setTimer(c.linger)
	}
}

// Drop ends the connection at once, unless it is already closing in good order.
func (c *Conn) Drop() {
	if !c.closing.Load() {
		c.Abort(errors.New("the router dropped the connection"))
	}
}

// Abort ends the connection at once.
func (c *Conn) Abort(why error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.abortLocked(why)
}

func (c *Conn) abortLocked(why error) {
	if c.closed || c.why != nil {
		return
	}
	c.why = why
	c.closing.Store(true)
	c.driver.abort(c)
}

func (c *Conn) receive(round *tree.Round, data []byte) {
	if c.closing.Load() {
		return
	}
	defer c.contain()
	c.heard.Store(int64(round.Now()))
	c.handler.Receive(round, data)
}

func (c *Conn) wrote(round *tree.Round) {
	defer c.contain()
	c.handler.Writable(round)
}

// contain keeps a panic in a handler to its own connection.
func (c *Conn) contain() {
	if reason := recover(); reason != nil {
		c.engine.logPanic(reason)
		c.Abort(fmt.Errorf("the transport failed: %v", reason))
	}
}

// finish is called once by the driver, with the function that frees the descriptor.
func (c *Conn) finish(round *tree.Round, why error, free func()) {
	c.mu.Lock()
	c.closed, c.out = true, nil
	c.closing.Store(true)
	if free(); c.why != nil {
		why = c.why
	}
	if c.timer != nil {
		c.timer.Stop()
	}
	c.mu.Unlock()
	defer c.engine.forget(c)
	defer c.contain()
	c.release()
	c.handler.Closed(round, why)
}

// buffer holds outgoing bytes, of which the first sent have gone.
type buffer struct {
	bytes []byte
	sent  int
}

var buffers = sync.Pool{New: func() any { return &buffer{bytes: make([]byte, 0, 4096)} }}

func (b *buffer) recycle() {
	b.bytes, b.sent = b.bytes[:0], 0
	buffers.Put(b)
}
