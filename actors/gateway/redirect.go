package gateway

import (
	"slices"
	"strings"

	"github.com/patchbay-router/patchbay/actors/gateway/internal/pool"
	"github.com/patchbay-router/patchbay/internal/protocol/rest"
)

// redirect reports whether it has taken the call over, to follow the response elsewhere.
func (c *call) redirect(response *pool.Response) bool {
	s, request := c.service, &c.request
	method := rest.RedirectMethod(request.Method, response.Status)
	if method == "" || !s.Pool.FollowRedirect || c.redirects == s.Pool.MaxRedirects {
		return false
	}
	from := pool.URL{Origin: c.ticket.Origin, Path: request.Path, Query: request.Query}
	if c.redirects == 0 {
		from.Path = strings.TrimRight(c.access.base.Path, "/") + request.Path
	}
	to, err := from.Resolve(response.Location)
	if err != nil {
		return false
	}
	if to.Host != from.Host || from.TLS && !to.TLS {
		c.abroad = true
		request.Headers = slices.DeleteFunc(request.Headers, func(h rest.Header) bool {
			return strings.EqualFold(h.Name, "Authorization") || strings.EqualFold(h.Name, "Cookie") || strings.EqualFold(h.Name, s.Auth.Apply.Name)
		})
	}
	if c.token != nil && s.Auth.Apply.Placement != "header" {
		// A server that redirects often copies the query, token and all.
		to.Query = pool.WithoutParam(to.Query, s.Auth.Apply.Name)
	}
	if method != request.Method {
		request.Method, request.Body = method, nil
	}
	request.Path, request.Query, c.ticket.Origin = to.Path, to.Query, to.Origin
	c.redirects++
	c.send()
	return true
}
