package adminapi

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

const maxResponse = 64 << 20

// Client calls one router's admin routes. A refusal is returned as a *Problem.
type Client struct {
	// URL is the admin listener's, such as "http://127.0.0.1:18081".
	URL   string
	Token auth.Secret
	// HTTP replaces http.DefaultClient, if set.
	HTTP *http.Client
}

// Actors lists the tree, without its sessions.
func (c *Client) Actors(ctx context.Context) (actors []tree.Status, err error) {
	err = c.Do(ctx, http.MethodGet, "/actors", nil, &actors)
	return actors, err
}

// Sessions lists every session, page by page.
func (c *Client) Sessions(ctx context.Context) (all []Session, err error) {
	const limit = 1000
	for last := (Session{}); ; last = all[len(all)-1] {
		var page []Session
		err := c.Do(ctx, http.MethodGet, fmt.Sprintf("/sessions?limit=%d&after=%d", limit, last.ID), nil, &page)
		if all = append(all, page...); err != nil || len(page) < limit {
			return all, err
		}
	}
}

// Crash makes an actor panic, once it has handled the messages now waiting.
func (c *Client) Crash(ctx context.Context, actor string) error {
	return c.Do(ctx, http.MethodPost, "/chaos/crash", Crash{actor}, nil)
}

// Stall leaves an actor's messages waiting for a while.
func (c *Client) Stall(ctx context.Context, actor string, duration time.Duration) error {
	return c.Do(ctx, http.MethodPost, "/chaos/stall", Stall{actor, Duration(duration)}, nil)
}

// Cut drops connections.
func (c *Client) Cut(ctx context.Context, cut Cut) (result CutResult, err error) {
	err = c.Do(ctx, http.MethodPost, "/chaos/cut", cut, &result)
	return result, err
}

// Fault disturbs a gateway service's requests.
func (c *Client) Fault(ctx context.Context, fault Fault) error {
	return c.Do(ctx, http.MethodPost, "/chaos/fault", fault, nil)
}

// ClearFaults ends every Fault. Stalls run their course.
func (c *Client) ClearFaults(ctx context.Context) error {
	return c.Do(ctx, http.MethodPost, "/chaos/clear", nil, nil)
}

// Collect runs the garbage collector, after which the heap's size is what the router keeps.
func (c *Client) Collect(ctx context.Context) error {
	return c.Do(ctx, http.MethodPost, "/chaos/collect", nil, nil)
}

// Chaos lists the stalls and faults in force.
func (c *Client) Chaos(ctx context.Context) (chaos Chaos, err error) {
	err = c.Do(ctx, http.MethodGet, "/chaos", nil, &chaos)
	return chaos, err
}

// Reload has the router read its configuration again.
func (c *Client) Reload(ctx context.Context) (reloaded Reloaded, err error) {
	err = c.Do(ctx, http.MethodPost, "/reload", nil, &reloaded)
	return reloaded, err
}

// Do sends body as JSON and decodes the response into result. Either may be nil.
func (c *Client) Do(ctx context.Context, method, path string, body, result any) error {
	var encoded bytes.Buffer
	if body != nil {
		if err := json.NewEncoder(&encoded).Encode(body); err != nil {
			return err
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, strings.TrimSuffix(c.URL, "/")+path, &encoded)
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	if c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token.Reveal())
	}
	response, err := cmp.Or(c.HTTP, http.DefaultClient).Do(request)
	if err != nil {
		return fmt.Errorf("cannot reach the admin listener: %w", err)
	}
	defer response.Body.Close()
	data, err := io.ReadAll(io.LimitReader(response.Body, maxResponse))
	if err != nil {
		return err
	}
	if response.StatusCode/100 != 2 {
		problem := &Problem{Status: response.StatusCode}
		if json.Unmarshal(data, problem) != nil || problem.Message == "" {
			problem.Message = fmt.Sprintf("%s from %s: %.200q", response.Status, request.URL.Redacted(), bytes.TrimSpace(data))
		}
		return problem
	}
	if result == nil {
		return nil
	}
	if err := json.Unmarshal(data, result); err != nil {
		return fmt.Errorf("%s does not answer as an admin listener: %w", request.URL.Redacted(), err)
	}
	return nil
}
