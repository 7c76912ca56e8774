package eventbus

import (
	"sync"
	"sync/atomic"

	"github.com/patchbay-router/patchbay/actors/tree"
)

// The reasons to stop reading from a client.
const (
	// forSession is the session's: some receiver's queue is full.
	forSession uint32 = 1 << iota
	// forWaiting is for requests that pile up while the connection is busy.
	forWaiting
	// forUnread is for a client that does not read the answers that never reach the
	// session, such as pongs.
	forUnread
)

// flow has its own mutex, because the session pauses a client from within Submit.
type flow struct {
	mu      sync.Mutex
	reasons atomic.Uint32
}

func (c *conn) hold(reason uint32, held bool) {
	if (c.flow.reasons.Load()&reason != 0) == held {
		return
	}
	c.flow.mu.Lock()
	defer c.flow.mu.Unlock()
	before := c.flow.reasons.Load()
	after := before &^ reason
	if held {
		after |= reason
	}
	if before != 0 && after == 0 {
		c.pinged.Store(int64(tree.Clock())) // its pings went unread meanwhile
		c.wire.Resume()
	} else if before == 0 && after != 0 {
		c.wire.Pause()
	}
	c.flow.reasons.Store(after)
}

func (c *conn) watchUnread() {
	if c.wire.Buffered() > c.bridge.hub.Limits.OutboundQueue {
		c.hold(forUnread, true)
		c.noteRead() // the client may have caught up before it could be seen to be held
	}
}

func (c *conn) noteRead() {
	if c.wire.Buffered() <= c.bridge.hub.Limits.OutboundQueue {
		c.hold(forUnread, false)
	}
}

// Writable hears that the wire has made room.
func (c *conn) Writable(round *tree.Round) {
	c.noteRead()
	if s := c.session.Load(); s != nil {
		s.Writable(round)
	}
}
