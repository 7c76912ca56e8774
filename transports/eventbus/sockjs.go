package eventbus

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/protocol/eventbus"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const heartbeatInterval = 25 * time.Second

// useSockJS applies the rules of the SockJS paths, before the first read. A wire that has
// heartbeats of its own, or needs none, passes nil.
func (c *conn) useSockJS(framed bool, heartbeat func()) {
	c.parser.SockJS, c.parser.Usual, c.usual, c.quiet = true, eventbus.Legacy, eventbus.Legacy, framed
	patience, beat := min(c.bridge.settings.PingTimeout, never), tree.Clock()
	c.pinged.Store(int64(beat))
	c.watch(min(patience, heartbeatInterval), func() (again time.Duration) {
		now := tree.Clock()
		if again = patience; c.flow.reasons.Load() == 0 {
			again -= now - time.Duration(c.pinged.Load())
		}
		if s := c.session.Load(); again <= 0 && s != nil {
			s.Dismiss(nil, wamp.ErrTimeout, fmt.Sprintf("no ping came within %v (eventbus.ping_timeout)", patience))
			return 0
		}
		if heartbeat == nil {
			return max(again, time.Millisecond)
		}
		if now-beat >= heartbeatInterval {
			beat = now
			heartbeat()
		}
		return max(min(again, heartbeatInterval-(now-beat)), time.Millisecond)
	})
}

func (c *conn) readSockJS(frame []byte) error {
	messages, err := eventbus.SockJSMessages(frame, max(c.bridge.hub.Limits.MaxCalls, eventbus.MaxHandlers))
	for _, message := range messages {
		c.read(message)
	}
	return err
}

func greet(ctx *fasthttp.RequestCtx) {
	ctx.SetContentType("text/plain; charset=UTF-8")
	ctx.SetBodyString("Welcome to SockJS!\n")
}

func describe(ctx *fasthttp.RequestCtx) {
	ctx.SetContentType("application/json; charset=UTF-8")
	forbidCaching(ctx)
	ctx.SetBody(fmt.Appendf(nil, `{"websocket":true,"cookie_needed":false,"origins":["*:*"],"entropy":%d}`, rand.Uint32()))
}

func forbidCaching(ctx *fasthttp.RequestCtx) {
	ctx.Response.Header.Set(fasthttp.HeaderCacheControl, "no-store, no-cache, no-transform, must-revalidate, max-age=0")
}
