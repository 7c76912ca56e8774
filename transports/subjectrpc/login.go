package subjectrpc

import (
	"errors"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/security"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc/subject"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/web"
)

const loginMethod, refreshMethod = "login.identity.check", "login.token"

// login trades a password for tokens. It answers the request, unless it fails.
func (f *Face) login(ctx *fasthttp.RequestCtx, request *subject.Request) *subject.Error {
	if f.Blacklist.Hides(f.Gate.Realm(), loginMethod) {
		return subject.NotFound(loginMethod)
	}
	var violations []subject.Violation
	required := func(name string) string {
		value, ok := request.Arguments[0].Get(name).Text()
		if !ok {
			violations = append(violations, subject.Violation{Path: []string{"params", name}, Message: "must be a string"})
		}
		return value
	}
	username, password := required("username"), auth.Secret(required("password"))
	if request.ID.Absent() {
		violations = append(violations, subject.Violation{Path: []string{"id"}, Message: "is needed to get the tokens"})
	}
	if len(violations) > 0 {
		return subject.Invalid(loginMethod, violations...)
	}
	tokens, err := f.Security.IssueTokens(f.Settings.Realm, username, password, web.Conn(ctx).Peer.Addr())
	if err != nil {
		return loginFailure(err)
	}
	respond(ctx, request.AppendResult(nil, granted(ctx, tokens)))
	return nil
}

func (f *Face) serveRefresh(ctx *fasthttp.RequestCtx) {
	if preflight(ctx) {
		return
	}
	answer, failure := f.refresh(ctx)
	if failure != nil {
		ctx.SetStatusCode(failure.Status)
		answer = wamp.Fields{{Key: "error", Value: failure.External(f.Settings.Debug)}}
	}
	respond(ctx, wamp.AppendValue(nil, wamp.JSON, answer))
}

func (f *Face) refresh(ctx *fasthttp.RequestCtx) (wamp.Fields, *subject.Error) {
	if failure := checkPost(ctx, refreshMethod); failure != nil {
		return nil, failure
	}
	if f.Blacklist.Hides(f.Gate.Realm(), refreshMethod) {
		return nil, subject.NotFound(refreshMethod)
	}
	body, err := jsonrpc.Parse(ctx.PostBody(), f.MaxDepth, nil)
	if err != nil {
		return nil, subject.Unreadable(fasthttp.StatusBadRequest, refreshMethod, err.Error())
	}
	var violations []subject.Violation
	if grant, _ := body.Whole.Get("grant_type").Text(); grant != "refresh_token" {
		violations = append(violations, subject.Violation{Path: []string{"grant_type"}, Message: `must be "refresh_token"`})
	}
	token, ok := body.Whole.Get("refresh_token").Text()
	if !ok {
		violations = append(violations, subject.Violation{Path: []string{"refresh_token"}, Message: "must be a string"})
	}
	if len(violations) > 0 {
		return nil, subject.Invalid(refreshMethod, violations...)
	}
	tokens, err := f.Security.RefreshTokens(f.Settings.Realm, auth.Secret(token), web.Conn(ctx).Peer.Addr())
	if err != nil {
		return nil, loginFailure(err)
	}
	return granted(ctx, tokens), nil
}

func granted(ctx *fasthttp.RequestCtx, tokens security.Tokens) wamp.Fields {
	ctx.Response.Header.Set(fasthttp.HeaderCacheControl, "no-store")
	secondsLeft := func(until time.Time) int64 { return int64(time.Until(until) / time.Second) }
	return wamp.Fields{
		{Key: "access_token", Value: tokens.Access.Reveal()}, {Key: "expires_in", Value: secondsLeft(tokens.AccessExpires)},
		{Key: "refresh_token", Value: tokens.Refresh.Reveal()}, {Key: "refresh_token_expires_in", Value: secondsLeft(tokens.RefreshExpires)},
	}
}

// loginFailure does not tell an unknown user from a wrong password.
func loginFailure(err error) *subject.Error {
	failure := &subject.Error{Status: fasthttp.StatusUnauthorized, Type: "bus.authenticationFailed", Message: "Authentication failed"}
	abort, ok := errors.AsType[*wamp.Abort](err)
	if !ok {
		return failure
	}
	why, _ := abort.Details["message"].(string)
	switch abort.Reason {
	case wamp.ErrNotAuthorized:
		failure.Status = fasthttp.StatusForbidden
	case wamp.ErrLimitExceeded:
		failure.Status = fasthttp.StatusTooManyRequests
	case wamp.ErrUnavailable:
		failure.Status = fasthttp.StatusServiceUnavailable
	case wamp.ErrInternal:
		failure.Status = fasthttp.StatusInternalServerError
	default:
		return failure.Because(abort.Reason, why)
	}
	failure.Message += " (" + why + ")"
	return failure
}
