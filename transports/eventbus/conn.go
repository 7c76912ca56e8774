package eventbus

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/protocol/eventbus"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/caller"
)

// wire carries a conn's output to its client. No method blocks or calls the conn's
// locking methods. The flow methods are as in session.Peer.
type wire interface {
	// Write buffers one message, and does not keep it.
	Write(*eventbus.Output)
	Flush()
	Buffered() int
	Pause()
	Resume()
	Close(session.Closure)
}

// conn translates between one client and its session. Requests come in on the wire's
// goroutine and the session's messages on its actor; both work under one mutex.
type conn struct {
	bridge *Bridge
	wire   wire
	// from is the client's address, and on TCP the Authorization it logged in with.
	from     caller.Credentials
	protocol string
	// quiet leaves legacy pings unanswered.
	quiet bool
	// post is nil unless the connection is one POST request.
	post *post
	// parser and parsed belong to whoever reads the wire.
	parser eventbus.Parser
	parsed eventbus.Request

	// session is nil until the client has logged in.
	session atomic.Pointer[session.Session]
	flow    flow
	// pinged is the time of the last ping.
	pinged atomic.Int64
	// lingering says that the client is gone and its session is finishing its business.
	lingering atomic.Bool

	mu     sync.Mutex
	client *client
	// usual is the form in which to say something that no request asked for.
	usual eventbus.Form
	// input collects messages for the session, and wrote notes output it has to flush.
	input       *session.Input
	wrote       bool
	output      eventbus.Output
	lastRequest wamp.ID

	// While busy, a login or a change of registrations is under way and requests wait, so
	// that they take effect in order and a pong proves that all before it has.
	busy         bool
	waiting      []turn
	waitingBytes int
	// steps continue those changes when the session answers.
	steps map[wamp.ID]func(answer wamp.Message)
	// collected counts the bytes of answers held for unfinished batches.
	collected int

	destinations map[string]destination
	consumers    map[string]*consumer
	seats        map[wamp.ID]*consumer // by subscription and by registration
	sends        map[wamp.ID]sent
	// awaited counts the replies that the client waits for, and unawaited its other sends.
	awaited, unawaited int
	replies            replyTable
	followUps          followUps
	random             *rand.ChaCha8

	// watchdog is the wire's own timer, if it has one.
	watchdog *time.Timer
	// gone is why the client is no longer there, or "".
	gone string
	// ending says that the session has been told to end, and closed that it has.
	ending, closed bool
}

// newConn returns a conn that still needs its wire. usual is the form expected on it.
func (b *Bridge) newConn(protocol string, from caller.Credentials, usual eventbus.Form) *conn {
	limits := &b.hub.Limits
	return &conn{
		bridge: b, protocol: protocol, from: caller.Credentials{Peer: from.Peer, TLS: from.TLS}, usual: usual,
		parser: eventbus.Parser{MaxDepth: limits.MaxDepth, MaxBatch: limits.MaxBatch, Usual: usual},
	}
}

func (c *conn) transport() realm.Transport {
	return realm.Transport{Kind: transportKind, Protocol: c.protocol, Peer: c.from.Peer, TLS: c.from.TLS}
}

// tell queues a message for the session.
func (c *conn) tell(m wamp.Message, size int) {
	if c.input == nil {
		c.input = session.NewInput()
	}
	c.input.Add(m, size)
}

func (c *conn) nextRequest() wamp.ID {
	c.lastRequest = c.lastRequest.Next()
	return c.lastRequest
}

// ask makes a request of the realm, filling in its id, and has then called with the answer.
func (c *conn) ask(m wamp.Message, id *wamp.ID, then func(answer wamp.Message)) {
	*id = c.nextRequest()
	put(&c.steps, *id, then)
	c.tell(m, 0)
}

// Submit hands the session all that the reads so far have brought.
func (c *conn) Submit(round *tree.Round) { c.do(round, func() {}) }

// do runs a change from outside the session's actor.
func (c *conn) do(round *tree.Round, change func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change()
	// The session does the flushing, so that unread answers count towards its queue.
	if c.wrote && c.session.Load() == nil {
		c.wire.Flush()
	} else if c.wrote && c.input == nil {
		c.input = session.NewInput()
	}
	c.settle(round)
}

// settle ends every spell under the mutex that may have produced input.
func (c *conn) settle(round *tree.Round) {
	if c.wrote {
		c.wrote = false
		c.watchUnread()
	}
	leaves := c.gone != "" && !c.busy && !c.ending && !c.closed && !c.linger(round)
	c.submit(round)
	if leaves {
		c.disconnect(round)
	}
}

func (c *conn) submit(round *tree.Round) {
	if in := c.input; in != nil {
		c.input = nil
		c.session.Load().Submit(round, in)
	}
}

func put[K comparable, V any](table *map[K]V, key K, value V) {
	if *table == nil {
		*table = map[K]V{}
	}
	(*table)[key] = value
}
