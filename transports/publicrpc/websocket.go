package publicrpc

import (
	"context"
	"fmt"
	"runtime/debug"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/gobwas/ws"
	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/caller"
	"github.com/patchbay-router/patchbay/transports/websocket"
)

// maxUnanswered is how many requests a connection may have running before it is no
// longer read. A message's worth of their bytes has the same effect.
const maxUnanswered = 256

// connection serves each message of a WebSocket on a goroutine of its own.
type connection struct {
	face   *Face
	conn   *websocket.Conn
	ctx    context.Context
	cancel context.CancelFunc
	// received belongs to the reading side.
	received int

	mu sync.Mutex
	// headers are the upgrade's, except that a login or logout changes the session.
	headers                     headers
	unanswered, unansweredBytes int
	paused                      bool

	// writing lets one response at a time wait for room.
	writing  sync.Mutex
	writable chan struct{}
}

func (f *Face) upgrade(ctx *fasthttp.RequestCtx) {
	c := &connection{face: f, writable: make(chan struct{}, 1)}
	f.readHeaders(&c.headers, ctx)
	c.headers.trace.CorrelationID = caller.CorrelationID(c.headers.trace.CorrelationID)
	ctx.Response.Header.Set(caller.CorrelationHeader, c.headers.trace.CorrelationID)
	f.options.Upgrader.Upgrade(ctx, nil, func(_ *tree.Round, conn *websocket.Conn, _ string) websocket.Handler {
		c.conn = conn
		c.ctx, c.cancel = context.WithCancel(f.Tasks.Context())
		f.mu.Lock()
		defer f.mu.Unlock()
		f.connections[c] = struct{}{}
		return c
	})
}

// closeConnections first lets the requests that were just cancelled say so.
func (f *Face) closeConnections() {
	const patience = 100 * time.Millisecond
	f.mu.Lock()
	open := f.connections
	f.connections = map[*connection]struct{}{}
	f.mu.Unlock()
	deadline := time.Now().Add(patience)
	for c := range open {
		for c.busy() && time.Now().Before(deadline) {
			time.Sleep(time.Millisecond)
		}
		c.conn.Close(ws.StatusGoingAway, wamp.CloseSystemShutdown)
	}
}

func (c *connection) busy() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.unanswered > 0
}

func (c *connection) Message(_ *tree.Round, data []byte, isText bool) error {
	switch {
	case !isText:
		return &websocket.Failure{Code: ws.StatusUnsupportedData, Text: "requests must come in text frames"}
	case !utf8.Valid(data):
		return &websocket.Failure{Code: ws.StatusInvalidFramePayloadData, Text: "a text frame is not UTF-8"}
	case string(data) == "close":
		return &websocket.Failure{Code: ws.StatusNormalClosure}
	}
	c.received++
	x := &exchange{Face: c.face}
	c.mu.Lock()
	x.headers = c.headers
	c.count(1, len(data))
	c.mu.Unlock()
	x.begin(time.Now())
	go c.serve(x, data, c.received)
	return nil
}

// count needs c.mu.
func (c *connection) count(requests, bytes int) {
	c.unanswered, c.unansweredBytes = c.unanswered+requests, c.unansweredBytes+bytes
	full := c.unanswered >= maxUnanswered || c.unansweredBytes >= c.face.limits.MaxMessageSize
	if full == c.paused {
		return
	}
	if c.paused = full; full {
		c.conn.Socket.Pause()
	} else {
		c.conn.Socket.Resume()
	}
}

func (c *connection) serve(x *exchange, data []byte, number int) {
	defer func() {
		if reason := recover(); reason != nil {
			c.face.options.Hub.Log.Error("a JSON-RPC request failed", "reason", fmt.Sprint(reason), "stack", string(debug.Stack()))
			c.conn.Close(ws.StatusInternalServerError, wamp.ErrInternal)
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		c.count(-1, -len(data))
	}()
	response, sessionID := x.answer(c.ctx, nil, data, number)
	if sessionID != x.sessionID && !x.storeBroken.Load() {
		c.mu.Lock()
		if sessionID != "" || c.headers.sessionID == x.sessionID {
			c.headers.sessionID = sessionID
		}
		c.mu.Unlock()
	}
	if len(response) > 0 {
		c.send(response)
	}
}

// send waits for a reader that is behind, for as long as a slow reader may hold a sender.
func (c *connection) send(response []byte) {
	c.writing.Lock()
	defer c.writing.Unlock()
	limits := &c.face.limits
	if c.conn.Socket.Buffered() >= limits.OutboundQueue {
		patience := time.NewTimer(limits.SlowReaderHold)
		defer patience.Stop()
		for c.conn.Socket.Buffered() >= limits.OutboundQueue {
			select {
			case <-c.writable:
			case <-c.ctx.Done():
				return
			case <-patience.C:
				c.face.options.Hub.Log.Warn("closed a JSON-RPC connection that does not read its answers (limits.outbound_queue)", "peer", c.headers.credentials.Peer)
				c.conn.Close(ws.StatusPolicyViolation, wamp.CloseSlowReader)
				c.cancel()
				return
			}
		}
	}
	c.conn.Write(ws.OpText, func(dst []byte) []byte { return append(dst, response...) })
	c.conn.Socket.Flush()
}

func (c *connection) Submit(*tree.Round) {}

func (c *connection) Failed(_ *tree.Round, failure *websocket.Failure) {
	c.conn.Close(failure.Code, failure.Text)
}

func (c *connection) Writable(*tree.Round) {
	select {
	case c.writable <- struct{}{}:
	default:
	}
}

func (c *connection) Closed(*tree.Round, error) {
	c.cancel()
	c.face.mu.Lock()
	defer c.face.mu.Unlock()
	delete(c.face.connections, c)
}
