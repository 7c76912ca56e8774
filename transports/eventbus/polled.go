package eventbus

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/protocol/eventbus"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/caller"
	"github.com/patchbay-router/patchbay/transports/internal/queued"
	"github.com/patchbay-router/patchbay/transports/web"
)

const (
	// readerPatience is how long a session lasts with no request reading from it.
	readerPatience = 5 * time.Second
	// streamLimit ends a streaming response, all of which a browser keeps in memory.
	streamLimit = 128 << 10
)

var (
	// prelude makes browsers that sniff a response's type start delivering it.
	prelude = strings.Repeat("h", 2048) + "\n"

	streamingOptions = &queued.StreamOptions{
		Heartbeat: eventbus.SockJSHeartbeat + "\n", HeartbeatInterval: heartbeatInterval,
		Farewell: eventbus.SockJSGoAway + "\n", IdleTimeout: never,
	}
	errNoReader = errors.New("no request came to read from the SockJS session")
)

// polledSession is a SockJS session that lives across xhr, xhr_streaming and xhr_send.
type polledSession struct {
	outboxWire
	conn *conn
	// A later request must have the same credentials, or others of the same principal.
	proof     [sha256.Size]byte
	principal principal
	// reader is the claim of the one request that may read.
	reader atomic.Pointer[claim]
	// sending keeps one xhr_send's messages together.
	sending sync.Mutex
}

type claim struct{ since time.Duration }

func proofOf(credentials caller.Credentials, realm string) [sha256.Size]byte {
	return sha256.Sum256(fmt.Appendf(nil, "%q %q", credentials.Authorization.Reveal(), credentials.Cookies[realm]))
}

func (b *Bridge) servePolled(ctx *fasthttp.RequestCtx, id, transport string) {
	forbidCaching(ctx)
	credentials := caller.Read(ctx)
	s, found := b.polled.Get(id)
	switch {
	case !found && transport == "xhr_send":
		refuseUnknown(ctx)
		return
	case !found:
		if s = b.openPolled(ctx, id, credentials); s == nil {
			return
		}
	case proofOf(credentials, b.settings.Realm) != s.proof:
		admitted := b.admitRequest(ctx, credentials)
		if admitted == nil {
			return
		}
		if admitted.principal != s.principal {
			refuseUnknown(ctx)
			return
		}
	}
	if transport == "xhr_send" {
		s.accept(ctx)
		return
	}
	ctx.SetContentType("application/javascript; charset=UTF-8")
	mine, start := &claim{tree.Clock()}, ""
	if transport == "xhr_streaming" {
		start = prelude
	}
	switch {
	case s.outbox.Spent(queued.Position{}):
		ctx.SetBodyString(start + eventbus.SockJSGoAway + "\n")
	case !s.reader.CompareAndSwap(nil, mine):
		ctx.SetBodyString(start + eventbus.SockJSOccupied + "\n")
	case transport == "xhr":
		defer s.reader.CompareAndSwap(mine, nil)
		s.poll(ctx)
	default:
		s.stream(ctx, mine)
	}
}

func refuseUnknown(ctx *fasthttp.RequestCtx) {
	web.Refuse(ctx, fasthttp.StatusNotFound, "there is no such SockJS session")
}

// openPolled returns nil if it has answered the request.
func (b *Bridge) openPolled(ctx *fasthttp.RequestCtx, id string, credentials caller.Credentials) *polledSession {
	admitted := b.admitRequest(ctx, credentials)
	if admitted == nil {
		return nil
	}
	c := b.newConn("sockjs-xhr", credentials, eventbus.Legacy)
	s := &polledSession{conn: c, proof: proofOf(credentials, b.settings.Realm), principal: admitted.principal}
	s.frame = func(output *eventbus.Output, dst []byte) []byte { return append(output.AppendSockJS(dst), '\n') }
	c.wire = &s.outboxWire
	s.outbox.Init(c)
	s.outbox.Push(tree.Clock(), func(dst []byte, _ uint64) []byte { return append(dst, eventbus.SockJSOpen+"\n"...) })
	var round tree.Round
	defer round.Run()
	// No xhr_send may reach the connection before it has its session.
	s.sending.Lock()
	defer s.sending.Unlock()
	switch err := b.polled.Add(id, s); {
	case errors.Is(err, queued.ErrExists):
		ctx.SetBodyString(eventbus.SockJSOccupied + "\n")
		return nil
	case err != nil:
		web.Refuse(ctx, fasthttp.StatusServiceUnavailable, "there are too many sessions (wamp.transport_queue.max_transports)")
		return nil
	}
	c.useSockJS(true, nil)
	c.open(&round, admitted)
	return s
}

func (s *polledSession) accept(ctx *fasthttp.RequestCtx) {
	if !s.gate.Pass(ctx) || s.outbox.Status().Ended {
		refuseUnknown(ctx)
		return
	}
	var round tree.Round
	defer round.Run()
	s.sending.Lock()
	defer s.sending.Unlock()
	if err := s.conn.readSockJS(ctx.PostBody()); err != nil {
		s.conn.fail(&round, wamp.ErrProtocolViolation, err.Error())
		web.Refuse(ctx, fasthttp.StatusBadRequest, err.Error())
		return
	}
	s.conn.Submit(&round)
	ctx.SetContentType("text/plain; charset=UTF-8")
	ctx.SetStatusCode(fasthttp.StatusNoContent)
}

func (s *polledSession) poll(ctx *fasthttp.RequestCtx) {
	last, err := s.outbox.Poll(ctx, queued.PollOptions{Hold: heartbeatInterval, Batch: true})
	switch body := ctx.Response.Body(); {
	case err != nil || last == 0 && s.outbox.Status().Ended:
		ctx.SetBodyString(eventbus.SockJSGoAway + "\n")
	case last == 0:
		ctx.SetBodyString(eventbus.SockJSHeartbeat + "\n")
	case bytes.IndexByte(body, '\n') < len(body)-1:
		ctx.Response.SetBodyRaw(eventbus.JoinSockJS(body))
	}
}

func (s *polledSession) stream(ctx *fasthttp.RequestCtx, mine *claim) {
	ctx.Response.Header.Set("X-Accel-Buffering", "no")
	web.OpenStream(ctx, func(round *tree.Round, stream web.Stream) web.StreamHandler {
		stream.Write(func(dst []byte) []byte { return append(dst, prelude...) })
		stream.Flush()
		limited := &limitedStream{Stream: stream, release: func() { s.reader.CompareAndSwap(mine, nil) }}
		handler, _ := s.outbox.Attach(round, limited, queued.Position{}, streamingOptions) // only a position can fail
		return &closingHandler{handler, func(*tree.Round, error) { limited.release() }}
	})
}

// Sweep implements queued.Entry.
func (s *polledSession) Sweep() (forget bool) {
	defer s.conn.contain()
	status, reader := s.outbox.Status(), s.reader.Load()
	if status.HasReader || status.Idle < readerPatience || reader != nil && tree.Clock()-reader.since < readerPatience {
		return false
	}
	s.conn.Closed(nil, errNoReader)
	s.gate.Open(true)
	s.outbox.Discard()
	return true
}

// limitedStream ends its response once that has carried streamLimit. The outbox, whose
// mutex guards it, keeps the rest for the next reader.
type limitedStream struct {
	web.Stream
	written int
	release func()
}

func (l *limitedStream) Write(encode func(dst []byte) []byte) {
	l.Stream.Write(func(dst []byte) []byte {
		before := len(dst)
		dst = encode(dst)
		l.written += len(dst) - before
		return dst
	})
	if l.written >= streamLimit {
		l.Close()
	}
}

// Close makes way at once, since the client asks again as soon as it has seen the end.
func (l *limitedStream) Close() {
	l.release()
	l.Stream.Close()
}

// closingHandler also tells someone else of a stream's end.
type closingHandler struct {
	web.StreamHandler
	closed func(round *tree.Round, why error)
}

func (h *closingHandler) Closed(round *tree.Round, why error) {
	h.StreamHandler.Closed(round, why)
	h.closed(round, why)
}
