package credentials

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/patchbay-router/patchbay/actors/gateway/internal/pool"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/protocol/rest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// ErrRejected marks a fetch that failed because its credentials were refused.
var ErrRejected = errors.New("credentials rejected")

// Grant is a fetched token. A Lifetime of 0 means that none was given.
type Grant struct {
	Token    string
	Lifetime time.Duration
}

// Generic fetches tokens as a service's auth.fetch keys describe.
type Generic struct {
	Config   config.TokenFetch
	Timeouts config.Pool
	Pool     *pool.Pool
}

// Fetch makes one token request.
func (g Generic) Fetch(ctx context.Context, vars Vars) (Grant, error) {
	origin, request, err := TokenRequest(g.Config, vars)
	if err != nil {
		return Grant{}, err
	}
	response, err := g.Pool.Do(ctx, &pool.Ticket{
		Purpose: pool.ForToken, Origin: origin,
		ConnectTimeout: g.Timeouts.ConnectTimeout, ReceiveTimeout: g.Timeouts.ReceiveTimeout,
	}, request)
	if err != nil {
		return Grant{}, err
	}
	return parseGrant(g.Config, response.Status, response.Body)
}

// TokenRequest builds the request for a token.
func TokenRequest(fetch config.TokenFetch, vars Vars) (pool.Origin, *rest.Request, error) {
	target, err := pool.ParseURL(vars.Expand(fetch.URL))
	if err != nil {
		return pool.Origin{}, nil, fmt.Errorf("auth.fetch.url: %w", err)
	}
	request := &rest.Request{Method: fetch.Method, Path: target.Path, Query: target.Query}
	for _, name := range slices.Sorted(maps.Keys(fetch.Headers)) {
		if rest.ReservedHeader(name) {
			return pool.Origin{}, nil, fmt.Errorf("auth.fetch.headers: only the gateway may set %s", name)
		}
		if err := request.SetHeader(name, vars.Expand(fetch.Headers[name].Reveal())); err != nil {
			return pool.Origin{}, nil, fmt.Errorf("auth.fetch.headers: %w", err)
		}
	}
	if fetch.BasicUsername != "" && fetch.BasicPassword != "" {
		pair := vars.Expand(fetch.BasicUsername.Reveal()) + ":" + vars.Expand(fetch.BasicPassword.Reveal())
		err = request.SetHeader("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(pair)))
	}
	form, object := url.Values{}, wamp.Dict{}
	for key, template := range fetch.Body {
		value := vars.Expand(template.Reveal())
		form[key], object[key] = []string{value}, value
	}
	switch fetch.BodyEncoding {
	case "form":
		request.ContentType, request.Body = rest.FormType, []byte(form.Encode())
	case "json":
		request.ContentType, request.Body = rest.JSONType, wamp.Encode(wamp.JSON, object).Bytes()
	}
	return target.Origin, request, err
}

// parseGrant reads a token response. Its errors never quote the body, in which
// some endpoints repeat what they were sent.
func parseGrant(fetch config.TokenFetch, status int, body []byte) (Grant, error) {
	if status == 400 || status == 401 || status == 403 { // OAuth2 allows 400 for invalid_client
		return Grant{}, fmt.Errorf("%w: the token endpoint answered %d", ErrRejected, status)
	}
	if status/100 != 2 {
		return Grant{}, fmt.Errorf("the token endpoint answered %d", status)
	}
	document, ok := rest.CheckJSON(body, wamp.DefaultMaxDepth)
	if !ok {
		return Grant{}, errors.New("the token response is not JSON")
	}
	if fetch.ErrorPath != "" && at(document, fetch.ErrorPath).Kind() > wamp.KindNull {
		return Grant{}, fmt.Errorf("%w: the token response has a value at %s", ErrRejected, fetch.ErrorPath)
	}
	token, _ := at(document, fetch.TokenPath).Text()
	if token == "" {
		return Grant{}, fmt.Errorf("the token response has no text at %s", fetch.TokenPath)
	}
	return Grant{token, seconds(at(document, cmp.Or(fetch.ExpiresInPath, "expires_in")))}, nil
}

func at(value wamp.Raw, path string) wamp.Raw {
	for key := range strings.SplitSeq(path, ".") {
		value = value.Get(key)
	}
	return value
}

// seconds reads a positive number, also from a string, and gives 0 for anything else.
func seconds(value wamp.Raw) time.Duration {
	text, ok := value.Text()
	if !ok {
		text = string(value.Bytes())
	}
	if n, err := strconv.ParseFloat(strings.TrimSpace(text), 64); err == nil && n > 0 {
		return time.Duration(min(n, longestLife.Seconds()) * float64(time.Second))
	}
	return 0
}
