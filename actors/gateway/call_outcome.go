package gateway

import (
	"fmt"
	"maps"
	"runtime/debug"
	"slices"
	"time"

	"github.com/patchbay-router/patchbay/actors/gateway/internal/credentials"
	"github.com/patchbay-router/patchbay/actors/gateway/internal/pool"
	"github.com/patchbay-router/patchbay/internal/protocol/rest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Finish implements pool.Job.
func (c *call) Finish(response *pool.Response, failure *pool.Failure) {
	defer func() {
		if reason := recover(); reason != nil {
			c.service.log.Error("call failed", "procedure", c.endpoint.uri, "panic", fmt.Sprintf("%T", reason), "stack", string(debug.Stack()))
			c.fail(nil, rest.InternalError())
		}
	}()
	if failure != nil {
		c.attemptFailed(failure)
		return
	}
	if !c.abroad {
		c.service.reached()
	}
	if !c.reauthenticate(response.Status) && !c.redirect(response) {
		c.answer(response)
	}
}

func (c *call) attemptFailed(failure *pool.Failure) {
	s := c.service
	outcome := rest.ConnectionFailed
	switch failure.Cause {
	case pool.Withdrawn:
		c.send()
		return
	case pool.Connection:
		if s.counters.connectionFailures.Add(1); !c.abroad {
			s.unreachable(failure)
		}
		if c.retries < s.Retries && (c.request.Repeatable() || !failure.Written) {
			c.retryLater()
			return
		}
		s.admission.breaker.record(true)
	case pool.TooLarge, pool.Undecodable:
		outcome = func() *wamp.Error {
			return rest.Failure(rest.ErrBadGateway, 502, "Upstream response unusable: "+failure.Error())
		}
	case pool.Internal:
		outcome = rest.InternalError
	}
	s.failureLog.Do(func() { s.log.Warn("call failed", "procedure", c.endpoint.uri, "reason", failure.Error()) })
	c.fail(nil, outcome())
}

func (c *call) retryLater() {
	c.retries++
	c.service.counters.retries.Add(1)
	timer := time.AfterFunc(retryWait(c.retries), c.send)
	if c.retry.Store(timer); c.cancelled.Load() {
		timer.Stop()
	}
}

// reauthenticate reports whether it has taken the call over, to repeat it with another token.
func (c *call) reauthenticate(status int) bool {
	s := c.service
	if status != 401 && status != 403 || c.abroad {
		return false
	}
	if s.tokens == nil || c.reauthenticated {
		// A static key, or a token fresh from the endpoint, points at the secret behind it.
		s.doubtSecret()
		return false
	}
	s.tokens.Discard(c.token)
	c.reauthenticated, c.retries = true, 0
	c.send()
	return true
}

func (c *call) answer(response *pool.Response) {
	s, body := c.service, response.Body
	s.admission.breaker.record(c.endpoint.ailing(response.Status))
	if response.Status/100 != 2 {
		body = c.redact(body)
	}
	// Waiting here, for a caller who reads slowly, is what keeps further responses unread.
	_ = c.link.client.Ready(s.lifetime) // a stopping service answers regardless
	result, failure := c.endpoint.outcome(c.invocation, response.Status, body, s.gateway.hub.Limits.MaxDepth)
	round := response.Round
	if failure != nil {
		c.fail(round, failure)
	} else if c.end() {
		c.link.client.Yield(round, result)
	}
}

// redact hides credentials in an error page, which often quotes the request.
func (c *call) redact(body []byte) []byte {
	secrets := slices.Collect(maps.Values(c.access.vars))
	if c.token != nil {
		secrets = append(secrets, c.token.Value)
	}
	if len(secrets) == 0 {
		return body
	}
	return []byte(credentials.Redact(string(body), secrets...))
}
