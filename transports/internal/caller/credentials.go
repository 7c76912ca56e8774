package caller

import (
	"encoding/base64"
	"errors"
	"net/netip"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/web"
)

// Credentials are what a request shows of who sent it. They refer to no request's bytes.
type Credentials struct {
	// Authorization is the value of that header.
	Authorization auth.Secret
	// Cookies are the ticket cookies that the request's origin may use, by realm.
	Cookies map[string]string
	Peer    netip.AddrPort
	TLS     bool
}

// Read takes the credentials from a request.
func Read(ctx *fasthttp.RequestCtx) Credentials {
	conn := web.Conn(ctx)
	return Credentials{
		Authorization: auth.Secret(ctx.Request.Header.Peek(fasthttp.HeaderAuthorization)),
		Cookies:       web.TicketCookies(ctx), Peer: conn.Peer, TLS: conn.TLS != nil,
	}
}

// Basic is the Authorization that offers a password.
func Basic(username, password string) auth.Secret {
	return auth.Secret("Basic " + base64.StdEncoding.EncodeToString([]byte(username+":"+password)))
}

// Refusal is why a caller was not admitted. Its text may be shown to that caller.
type Refusal struct {
	// Status is 401, or 429 after too many failures, 503 when busy, 500 for a fault.
	Status int
	// Missing says that there were no credentials, and the realm wants some.
	Missing bool
	Text    string
}

func (r *Refusal) Error() string { return r.Text }

func refusalOf(err error) *Refusal {
	refusal := &Refusal{Status: fasthttp.StatusUnauthorized, Text: err.Error()}
	abort, ok := errors.AsType[*wamp.Abort](err)
	if !ok {
		return refusal
	}
	if text, ok := abort.Details["message"].(string); ok {
		refusal.Text = text
	}
	switch abort.Reason {
	case wamp.ErrLimitExceeded:
		refusal.Status = fasthttp.StatusTooManyRequests
	case wamp.ErrUnavailable:
		refusal.Status = fasthttp.StatusServiceUnavailable
	case wamp.ErrInternal:
		refusal.Status = fasthttp.StatusInternalServerError
	}
	return refusal
}

// Login checks credentials, for a face that opens a session of its own. It may
// block. The claims are those of an outside token, or absent.
func (g *Gate) Login(c Credentials) (login *session.Login, claims wamp.Raw, refusal *Refusal) {
	var err error
	peer := c.Peer.Addr()
	scheme, value, _ := strings.Cut(strings.TrimSpace(c.Authorization.Reveal()), " ")
	switch token := auth.Secret(strings.TrimSpace(value)); {
	case scheme == "":
		return g.withoutHeader(c)
	case strings.EqualFold(scheme, "Bearer") && g.issuer != nil && !auth.IsTicket(token):
		login, claims, err = g.outsideToken(token, peer)
	case strings.EqualFold(scheme, "Bearer"):
		login, err = g.security.Bearer(g.realm, token, peer)
	case strings.EqualFold(scheme, "Basic"):
		login, err = g.basic(token, peer)
	default:
		err = errors.New("the Authorization scheme must be Bearer or Basic")
	}
	if err != nil {
		return nil, wamp.Raw{}, refusalOf(err)
	}
	return login, claims, nil
}

// withoutHeader falls back from a cookie to anonymous, because a browser sends its
// cookies unasked, stale ones too.
func (g *Gate) withoutHeader(c Credentials) (*session.Login, wamp.Raw, *Refusal) {
	var cookieErr error
	if len(c.Cookies) > 0 {
		var login *session.Login
		if login, cookieErr = g.security.Cookie(g.realm, c.Cookies, c.Peer.Addr()); cookieErr == nil {
			return login, wamp.Raw{}, nil
		}
	}
	login, err := g.security.Anonymous(g.realm, c.Peer.Addr())
	switch {
	case err == nil:
		return login, wamp.Raw{}, nil
	case c.Cookies[g.realm] != "":
		return nil, wamp.Raw{}, refusalOf(cookieErr)
	}
	refusal := refusalOf(err)
	refusal.Missing = true
	return nil, wamp.Raw{}, refusal
}

func (g *Gate) basic(encoded auth.Secret, peer netip.Addr) (*session.Login, error) {
	pair, err := base64.StdEncoding.DecodeString(encoded.Reveal())
	username, password, ok := strings.Cut(string(pair), ":")
	if err != nil || !ok {
		return nil, errors.New("the Basic credentials must be user:password in base64")
	}
	return g.security.Basic(g.realm, username, auth.Secret(password), peer)
}

func (g *Gate) outsideToken(token auth.Secret, peer netip.Addr) (*session.Login, wamp.Raw, error) {
	if err := g.security.Throttled(peer); err != nil {
		return nil, wamp.Raw{}, err
	}
	verified, claims, err := g.issuer.verify(token)
	if errors.Is(err, errForged) {
		g.security.CountFailure(g.realm, peer)
	}
	if err != nil {
		return nil, wamp.Raw{}, err
	}
	login, err := g.security.Claims(g.realm, verified, peer)
	if err != nil {
		return nil, wamp.Raw{}, err
	}
	// An open realm calls everyone anonymous, but this name has been proved.
	login.Identity.AuthMethod = auth.MethodOAuth2
	return login, claims, nil
}
