package wampclient

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	sequenceHeader = "X-Wamp-Seq"
	// A request that the network fails is repeated for up to retryFor.
	retryFor, retryPause = 5 * time.Second, 10 * time.Millisecond
)

// httpConn is what long-poll and SSE share. Everything is numbered, so that any
// request can be repeated.
type httpConn struct {
	client *http.Client
	// base is the wire's URL, and after /open the transport's.
	base    string
	header  http.Header
	format  wamp.Format
	batched bool
	life    context.Context
	cancel  context.CancelFunc
	closing sync.Once

	sendMutex sync.Mutex
	sent      uint64

	// fetch blocks for the next messages. It runs only while Receive wants some, and
	// has received to itself.
	fetch    func() ([][]byte, error)
	received uint64
	fetching chan fetched
	fetched
}

type fetched struct {
	messages [][]byte
	ended    error
}

// StatusError is an HTTP transport's refusal.
type StatusError struct {
	Status int
	Body   string
}

func (e *StatusError) Error() string { return fmt.Sprintf("HTTP %d %s", e.Status, e.Body) }

func dialHTTP(ctx context.Context, u *url.URL, options Options) (Conn, error) {
	wire, scheme, _ := strings.Cut(u.Scheme, "+")
	transport := &http.Transport{TLSClientConfig: options.TLS.Clone(), DialContext: options.DialContext, ForceAttemptHTTP2: true}
	c := &httpConn{
		client: &http.Client{Transport: transport}, header: options.Header, format: options.Format,
		base: scheme + "://" + u.Host + strings.TrimSuffix(u.EscapedPath(), "/"), batched: u.Query().Has("batched"),
	}
	c.life, c.cancel = context.WithCancel(context.Background())
	protocol := c.format.Subprotocol()
	if c.fetch = c.poll; wire == "sse" {
		protocol += ".sse"
	}
	if c.batched {
		protocol += ".batched"
	}
	stop := context.AfterFunc(ctx, c.cancel)
	err := c.open(protocol)
	if err == nil && wire == "sse" {
		events := &eventStream{conn: c}
		c.fetch, err = events.next, events.connect()
	}
	if !stop() {
		err = context.Cause(ctx)
	}
	if err != nil {
		c.cancel()
		c.client.CloseIdleConnections()
		return nil, fmt.Errorf("open: %w", err)
	}
	return c, nil
}

func (c *httpConn) open(protocol string) error {
	_, body, err := c.post(c.life, "/open", nil, fmt.Appendf(nil, `{"protocols":[%q]}`, protocol))
	if err != nil {
		return err
	}
	var opened struct{ Transport string }
	err = json.Unmarshal(body, &opened)
	c.base += "/" + url.PathEscape(opened.Transport)
	return err
}

// do turns any status but 2xx into a *StatusError.
func (c *httpConn) do(ctx context.Context, method, path string, header http.Header, body []byte) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.base+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	maps.Copy(request.Header, c.header)
	maps.Copy(request.Header, header)
	response, err := c.client.Do(request)
	if err != nil || response.StatusCode < http.StatusMultipleChoices {
		return response, err
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(io.LimitReader(response.Body, 1024)) // the status says enough
	return nil, &StatusError{response.StatusCode, string(text)}
}

func (c *httpConn) post(ctx context.Context, path string, header http.Header, body []byte) (http.Header, []byte, error) {
	response, err := c.do(ctx, http.MethodPost, path, header, body)
	if err != nil {
		return nil, nil, err
	}
	defer response.Body.Close()
	body, err = io.ReadAll(io.LimitReader(response.Body, maxMessageSize))
	return response.Header, body, err
}

// persist repeats an attempt that the network fails, unless the router is gone.
func (c *httpConn) persist(attempt func() error) error {
	var giveUp time.Time
	for {
		err := attempt()
		if _, refused := errors.AsType[*StatusError](err); err == nil || refused || c.life.Err() != nil || isDialError(err) {
			return err
		}
		if giveUp.IsZero() {
			giveUp = time.Now().Add(retryFor)
		} else if time.Sleep(retryPause); time.Now().After(giveUp) {
			return err
		}
	}
}

func numbered(header string, number uint64) http.Header {
	return http.Header{header: {strconv.FormatUint(number, 10)}}
}

func (c *httpConn) Format() wamp.Format { return c.format }

func (c *httpConn) Send(m wamp.Message) error { return c.SendRaw(wamp.Append(nil, c.format, m)) }

func (c *httpConn) SendRaw(data []byte) error {
	if c.batched {
		data = batchOfOne(c.format, data)
	}
	c.sendMutex.Lock()
	defer c.sendMutex.Unlock()
	err := c.persist(func() error {
		_, _, err := c.post(c.life, "/send", numbered(sequenceHeader, c.sent+1), data)
		return err
	})
	if err == nil {
		c.sent++
	}
	return err
}

func (c *httpConn) Receive(ctx context.Context) (wamp.Message, error) {
	for len(c.messages) == 0 {
		if c.ended != nil {
			return nil, &CloseError{Err: c.ended}
		}
		if c.fetching == nil {
			done := make(chan fetched, 1)
			c.fetching = done
			go func() {
				messages, err := c.fetch()
				done <- fetched{messages, err}
			}()
		}
		select {
		case c.fetched = <-c.fetching:
			c.fetching = nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	data := c.messages[0]
	c.messages = c.messages[1:]
	return wamp.Decode(c.format, data, maxDepth)
}

func (c *httpConn) Close() (err error) {
	c.closing.Do(func() {
		const patience = 10 * time.Second
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		c.cancel()
		_, _, err = c.post(ctx, "/close", nil, nil)
		c.client.CloseIdleConnections()
	})
	return err
}

// Drop is Close: these transports outlive their connections, so cutting one ends nothing.
func (c *httpConn) Drop() { _ = c.Close() }

func isDialError(err error) bool {
	failure, ok := errors.AsType[*net.OpError](err)
	return ok && failure.Op == "dial"
}
