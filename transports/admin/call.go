package admin

import (
	"context"
	"encoding/json"
	"errors"
	"net/netip"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/local"
	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/web"
)

const callTimeout = 30 * time.Second

// callRequest is the console's call form. The admin token opens the route and no
// realm: the call is made anonymously, or with the credentials given here.
type callRequest struct {
	Realm     string          `json:"realm"`
	Procedure string          `json:"procedure"`
	Args      json.RawMessage `json:"args"`
	Kwargs    json.RawMessage `json:"kwargs"`
	Username  string          `json:"username"`
	Password  config.Secret   `json:"password"`
	Ticket    config.Secret   `json:"ticket"`
}

type callOutcome struct {
	// AuthID and AuthRole say who made the call.
	AuthID   string `json:"authid"`
	AuthRole string `json:"authrole"`
	// ErrorURI is set if the call failed.
	ErrorURI string   `json:"error_uri,omitempty"`
	Args     wamp.Raw `json:"args,omitzero"`
	Kwargs   wamp.Raw `json:"kwargs,omitzero"`
	Seconds  float64  `json:"seconds"`
}

func (s *server) call(ctx *fasthttp.RequestCtx, request callRequest) (err error) {
	call := &wamp.Call{Procedure: request.Procedure, Context: context.Background()}
	if call.Args, err = s.checkValue(request.Args, wamp.KindList, "args must be a JSON array"); err != nil {
		return err
	}
	if call.Kwargs, err = s.checkValue(request.Kwargs, wamp.KindDict, "kwargs must be a JSON object"); err != nil {
		return err
	}
	if !wamp.ValidURI(request.Procedure, wamp.MatchExact, false) {
		return invalid("procedure must be a URI, such as com.example.add")
	}
	conn := web.Conn(ctx)
	login, err := s.login(request, conn.Peer.Addr())
	if err != nil {
		return err
	}
	outcome := callOutcome{AuthID: login.Identity.AuthID, AuthRole: login.Identity.AuthRole}
	client := local.Connect(s.Hub, nil, local.Options{Login: *login, Transport: realm.Transport{Kind: "console", Peer: conn.Peer, TLS: conn.TLS != nil}})
	defer client.Close(nil)

	patience, cancel := context.WithTimeout(context.Background(), callTimeout)
	defer cancel()
	started := time.Now()
	result, err := client.AwaitCall(patience, call)
	outcome.Seconds = time.Since(started).Seconds()
	if failure, failed := errors.AsType[*wamp.Error](err); failed {
		outcome.ErrorURI, outcome.Args, outcome.Kwargs = failure.URI, failure.Args, failure.Kwargs
	} else if err != nil {
		return refusal(fasthttp.StatusGatewayTimeout, "no answer within %v; the call was cancelled", callTimeout)
	} else {
		outcome.Args, outcome.Kwargs = result.Args, result.Kwargs
	}
	return reply(ctx, outcome)
}

func (s *server) checkValue(text json.RawMessage, kind wamp.Kind, rule string) (wamp.Raw, error) {
	if len(text) == 0 || string(text) == "null" {
		return wamp.Raw{}, nil
	}
	// The message that would carry the value on a wire takes one level.
	value, err := wamp.Check(wamp.JSON, text, s.Hub.Limits.MaxDepth-1)
	if err != nil {
		return wamp.Raw{}, invalid("%s: %v", rule, err)
	}
	if value.Kind() != kind {
		return wamp.Raw{}, invalid("%s", rule)
	}
	return value, nil
}

func (s *server) login(request callRequest, peer netip.Addr) (login *session.Login, err error) {
	switch {
	case s.Hub.Realms.Get(request.Realm) == nil:
		return nil, refusal(fasthttp.StatusNotFound, "there is no realm %.200q", request.Realm)
	case request.Ticket != "":
		login, err = s.Security.Bearer(request.Realm, request.Ticket, peer)
	case request.Username != "":
		login, err = s.Security.Basic(request.Realm, request.Username, request.Password, peer)
	default:
		login, err = s.Security.Anonymous(request.Realm, peer)
	}
	if err != nil {
		return nil, refusal(fasthttp.StatusForbidden, "the realm refused the login: %v", err)
	}
	return login, nil
}
