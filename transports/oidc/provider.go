package oidc

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	gooidc "github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
)

const (
	requestTimeout = 10 * time.Second
	maxConnections = 64
	maxAnswerSize  = 1 << 20
	maxRedirects   = 3
	// Discovery runs again after discoveryLife, or discoveryPause after a failure.
	discoveryLife, discoveryPause = time.Hour, time.Second
)

// provider is what discovery found.
type provider struct {
	*gooidc.Provider
	client *http.Client
	// endSession is empty if the provider has no logout of its own.
	endSession string
}

func (p *provider) context(parent context.Context) context.Context {
	return gooidc.ClientContext(parent, p.client)
}

func (p *provider) oauth(d declaration) *oauth2.Config {
	return &oauth2.Config{
		ClientID: d.ClientID, ClientSecret: d.ClientSecret.Reveal(), RedirectURL: d.RedirectURI, Scopes: d.Scopes, Endpoint: p.Endpoint(),
	}
}

// providers caches discovery by issuer.
type providers struct {
	transport *http.Transport
	byIssuer  sync.Map // of issuer to *discovery
}

type issuer struct {
	url       string
	allowHTTP bool
}

type discovery struct {
	mu    sync.Mutex
	found *provider
	err   error
	next  time.Time
}

func newProviders() *providers {
	return &providers{transport: &http.Transport{
		Proxy: http.ProxyFromEnvironment, ForceAttemptHTTP2: true, MaxConnsPerHost: maxConnections,
		TLSHandshakeTimeout: requestTimeout, IdleConnTimeout: 30 * time.Second, MaxResponseHeaderBytes: 64 << 10,
	}}
}

// get keeps what it found before if discovery fails, and tells failed of each attempt that does.
func (ps *providers) get(ctx context.Context, d declaration, failed func(error)) (*provider, error) {
	key := issuer{d.Issuer, d.AllowUnsafeHTTP}
	entry, _ := ps.byIssuer.LoadOrStore(key, &discovery{})
	known := entry.(*discovery)
	known.mu.Lock()
	defer known.mu.Unlock()
	if time.Now().After(known.next) {
		if found, err := ps.discover(ctx, key); err == nil {
			known.found, known.err, known.next = found, nil, time.Now().Add(discoveryLife)
		} else if failed(err); known.found == nil {
			known.err, known.next = err, time.Now().Add(discoveryPause)
		} else {
			known.next = time.Now().Add(discoveryLife)
		}
	}
	return known.found, known.err
}

func (ps *providers) discover(ctx context.Context, key issuer) (*provider, error) {
	p := &provider{client: &http.Client{
		Transport: &guarded{ps.transport, key.allowHTTP}, Timeout: requestTimeout,
		CheckRedirect: func(_ *http.Request, via []*http.Request) error {
			if via[0].Method != http.MethodGet || len(via) > maxRedirects {
				return http.ErrUseLastResponse // the client secret goes to the token endpoint only
			}
			return nil
		},
	}}
	var err error
	if p.Provider, err = gooidc.NewProvider(p.context(ctx), key.url); err != nil {
		return nil, err
	}
	var document struct {
		EndSession string `json:"end_session_endpoint"`
	}
	if err := p.Claims(&document); err != nil {
		return nil, err
	}
	if isEndpoint(document.EndSession, key.allowHTTP) {
		p.endSession = document.EndSession
	}
	return p, nil
}

// isEndpoint reports whether a browser may be sent to an address that discovery gave.
func isEndpoint(address string, allowHTTP bool) bool {
	u, err := url.Parse(address)
	return err == nil && u.Host != "" && u.Fragment == "" && (u.Scheme == "https" || u.Scheme == "http" && allowHTTP)
}

// guarded holds every endpoint to the issuer's rule on plain HTTP, and bounds the answers.
type guarded struct {
	transport http.RoundTripper
	allowHTTP bool
}

func (g *guarded) RoundTrip(request *http.Request) (*http.Response, error) {
	if request.URL.Scheme != "https" && !g.allowHTTP {
		return nil, errors.New("the provider names an endpoint that is not https, and allow_unsafe_http is off")
	}
	response, err := g.transport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	if request.Method == http.MethodGet && response.StatusCode >= http.StatusMultipleChoices {
		// go-oidc would quote the body, which may echo a token, in its error.
		_ = response.Body.Close()
		response.Body = http.NoBody
	}
	response.Body = http.MaxBytesReader(nil, response.Body, maxAnswerSize)
	return response, nil
}

// describe words an error for the log without any text that could hold a secret.
func describe(err error) string {
	if refused, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return fmt.Sprintf("the token endpoint answered %d (%s)", refused.Response.StatusCode, standardCode(refused.ErrorCode))
	}
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err
	}
	return fmt.Sprintf("%.300v", err)
}

// standardCode lets through the error codes of OAuth 2.0 and OpenID Connect.
func standardCode(code string) string {
	if slices.Contains([]string{
		"access_denied", "consent_required", "interaction_required", "invalid_client", "invalid_grant", "invalid_request",
		"invalid_scope", "login_required", "server_error", "temporarily_unavailable", "unauthorized_client",
		"unsupported_grant_type", "unsupported_response_type",
	}, code) {
		return code
	}
	return "no standard error code"
}

// isInvalidGrant reports that the provider will never accept this code or refresh token.
func isInvalidGrant(err error) bool {
	refused, ok := errors.AsType[*oauth2.RetrieveError](err)
	return ok && refused.ErrorCode == "invalid_grant"
}
