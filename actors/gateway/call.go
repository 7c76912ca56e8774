package gateway

import (
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/actors/gateway/internal/credentials"
	"github.com/patchbay-router/patchbay/actors/gateway/internal/pool"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/protocol/rest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// maxTokenWaits ends a call whose tokens keep expiring before it gets a connection.
const maxTokenWaits = 4

// call is one invocation on its way through a service. It has no goroutine. It
// passes from the callee actor to the pool, and perhaps to the token cache or a timer
// and back; whoever holds it runs its next step. Only cancel may come at any time.
type call struct {
	service    *service
	link       *link
	endpoint   *endpoint
	invocation *wamp.Invocation
	// size is what admission counts for the call. It does so until both holds are
	// gone, the mailbox's and the answer's: a cancelled call still fills a stalled mailbox.
	size     int
	released atomic.Int32

	request rest.Request
	ticket  pool.Ticket
	// access and token are those of the latest attempt.
	access *access
	token  *credentials.Token
	// redirects counts the redirects followed, after which the request's path is
	// whole. Once abroad, on another host, it gets no credentials.
	redirects           int
	abroad              bool
	retries, tokenWaits int
	reauthenticated     bool

	cancelled atomic.Bool
	retry     atomic.Pointer[time.Timer]
}

// start runs in the callee actor.
func (c *call) start(round *tree.Round) {
	if c.cancelled.Load() {
		c.release()
		return
	}
	built := false
	defer func() {
		if !built { // the panic goes on to the supervisor
			c.drop(round)
		}
	}()
	refusal := c.prepare()
	c.release()
	if built = true; refusal != nil {
		c.fail(round, refusal)
		return
	}
	c.send()
}

func (c *call) prepare() (refusal *wamp.Error) {
	s := c.service
	if c.request, refusal = c.endpoint.request(c.invocation); refusal != nil {
		return refusal
	}
	if c.access = s.current.Load(); c.access == nil {
		return rest.CredentialsPending()
	}
	if refusal = c.accountForRequest(); refusal == nil {
		refusal = s.admission.permit()
	}
	if refusal != nil {
		s.counters.refused.Add(1)
	}
	c.ticket.Job, c.ticket.Origin = c, c.access.base.Origin
	c.ticket.ConnectTimeout, c.ticket.ReceiveTimeout = s.Timeout, s.Timeout
	return refusal
}

// accountForRequest covers escaping and repeated keys, which can make a request far larger than its call.
func (c *call) accountForRequest() *wamp.Error {
	const negligible = 1024
	excess := len(c.request.Path) + len(c.request.Query) + len(c.request.Body) - c.invocation.Size()
	if excess < negligible {
		return nil
	}
	if c.size += excess; !c.service.admission.grow(excess) {
		return tooMuchPending("pool.max_pending_size")
	}
	return nil
}

// send makes the next attempt, once there is a token.
func (c *call) send() {
	s := c.service
	if s.tokens == nil || c.abroad || s.tokens.Current() != nil {
		s.pool.Submit(&c.ticket)
		return
	}
	switch c.tokenWaits++; {
	case c.tokenWaits > maxTokenWaits+c.retries:
		c.fail(nil, rest.AuthenticationUnavailable())
	case !s.tokens.Await(c):
		s.pool.Submit(&c.ticket)
	case c.cancelled.Load():
		s.tokens.Forget(c)
	}
}

// TokenFetched implements credentials.Waiter.
func (c *call) TokenFetched(ok bool) {
	if ok {
		c.service.pool.Submit(&c.ticket)
	} else {
		c.fail(nil, rest.AuthenticationUnavailable())
	}
}

// Compose implements pool.Job. The token is read here, after any wait for a
// connection, so that an expired one is never sent.
func (c *call) Compose(m *pool.Message) bool {
	s := c.service
	m.Request, c.token = &c.request, nil
	if c.redirects == 0 {
		m.BasePath, m.BaseQuery = c.access.base.Path, c.access.base.Query
	}
	switch {
	case c.abroad:
	case s.tokens == nil:
		c.token = s.current.Load().key
	default:
		if c.token = s.tokens.Current(); c.token == nil {
			return false
		}
	}
	switch {
	case c.token == nil:
	case s.Auth.Apply.Placement == "header":
		m.Header = rest.Header{Name: s.Auth.Apply.Name, Value: c.token.Placed}
	default:
		m.Param = rest.Header{Name: s.Auth.Apply.Name, Value: c.token.Placed}
	}
	return true
}

// end reports whether the call was still open, and so whether to answer it.
func (c *call) end() bool {
	open := c.link.take(c)
	if open {
		c.release()
	}
	return open
}

func (c *call) release() {
	if c.released.Add(1) == 2 {
		c.service.admission.leave(c.size)
	}
}

// drop fails a call that the callee actor will never start.
func (c *call) drop(round *tree.Round) {
	c.release()
	c.fail(round, rest.InternalError())
}

func (c *call) fail(round *tree.Round, failure *wamp.Error) {
	if c.end() {
		c.service.counters.errors.Add(1)
		c.link.client.Fail(round, c.invocation.Request, failure)
	}
}

// cancel ends the call and frees whatever it holds or waits for.
func (c *call) cancel(round *tree.Round) {
	s := c.service
	if !c.end() {
		return
	}
	c.cancelled.Store(true)
	s.pool.Cancel(&c.ticket)
	if timer := c.retry.Load(); timer != nil {
		timer.Stop()
	}
	if s.tokens != nil {
		s.tokens.Forget(c)
	}
	s.counters.cancelled.Add(1)
	c.link.client.Fail(round, c.invocation.Request, wamp.Errorf(wamp.ErrCanceled, "the call was cancelled"))
}
