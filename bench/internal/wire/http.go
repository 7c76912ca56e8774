package wire

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/patchbay-router/patchbay/bench/internal/payload"
)

// HTTPTransport names a way to carry WAMP, as JSON, over plain requests.
type HTTPTransport string

// The HTTP transports.
const (
	SSE      HTTPTransport = "sse"
	LongPoll HTTPTransport = "longpoll"
)

const (
	recordSeparator = "\x1e"
	postTimeout     = time.Minute
)

// httpCarrier is for a client that mostly receives. It keeps one connection, for its stream or
// its polls, and makes another for each request that sends.
type httpCarrier struct {
	inlet
	endpoint   Endpoint
	host, path string
	unsent     [][]byte
	streaming  bool
	request    []byte
	// received is the number of the last message that a poll brought.
	received uint64
}

func joinOverHTTP(ctx context.Context, e Endpoint) (Client, error) {
	c, err := openHTTP(ctx, e)
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", e.HTTP, err)
	}
	defer context.AfterFunc(ctx, c.Close)()
	if e.HTTP == SSE {
		_, err = fmt.Fprintf(c.conn, "GET %s/receive HTTP/1.1\r\nHost: %s\r\n\r\n", c.path, c.host)
	} else {
		err = c.poll()
	}
	var client Client
	if err == nil {
		client, err = joinWAMP(c, e, payload.JSON)
	}
	if err != nil {
		c.Close()
		return nil, fmt.Errorf("join over %s: %w", e.HTTP, err)
	}
	return client, nil
}

func openHTTP(ctx context.Context, e Endpoint) (*httpCarrier, error) {
	address, err := url.Parse(e.URL)
	if err != nil {
		return nil, err
	}
	c := &httpCarrier{endpoint: e, host: address.Host, path: "/wamp/" + string(e.HTTP)}
	protocol := map[HTTPTransport]string{SSE: "wamp.2.json.sse", LongPoll: "wamp.2.json.batched"}[e.HTTP]
	body, err := c.post(ctx, "/open", fmt.Appendf(nil, `{"protocols":[%q]}`, protocol))
	if err != nil {
		return nil, err
	}
	var opened struct{ Transport string }
	if err := json.Unmarshal(body, &opened); err != nil {
		return nil, err
	}
	conn, err := c.dial(ctx)
	c.path, c.inlet = c.path+"/"+opened.Transport, newInlet(conn)
	return c, err
}

func (c *httpCarrier) dial(ctx context.Context) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", c.host)
	if err != nil {
		return nil, err
	}
	_ = conn.(*net.TCPConn).SetLinger(0) // or the closed connections could use up the ports
	if c.endpoint.TLS == nil {
		return conn, nil
	}
	settings := c.endpoint.TLS.Clone()
	settings.ServerName, _, _ = net.SplitHostPort(c.host)
	return tls.Client(conn, settings), nil
}

func (c *httpCarrier) post(ctx context.Context, action string, body []byte) ([]byte, error) {
	conn, err := c.dial(ctx)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(postTimeout)) // a failure shows in the write
	if _, err := fmt.Fprintf(conn, "POST %s%s HTTP/1.1\r\nHost: %s\r\nContent-Length: %d\r\n\r\n%s", c.path, action, c.host, len(body), body); err != nil {
		return nil, err
	}
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if body, err = io.ReadAll(response.Body); response.StatusCode >= http.StatusMultipleChoices {
		return nil, fmt.Errorf("%w: %s %.200s", ErrRefused, response.Status, body)
	}
	return body, err
}

func (c *httpCarrier) queue(message []byte) { c.unsent = append(c.unsent, bytes.Clone(message)) }

func (c *httpCarrier) Flush() error {
	for ; len(c.unsent) > 0; c.unsent = c.unsent[1:] {
		body := c.unsent[0]
		if c.endpoint.HTTP == LongPoll {
			body = append(body, recordSeparator...)
		}
		if _, err := c.post(context.Background(), "/send", body); err != nil {
			return err
		}
	}
	return nil
}

func (c *httpCarrier) poll() error {
	c.request = fmt.Appendf(c.request[:0], "POST %s/receive HTTP/1.1\r\nHost: %s\r\nX-Wamp-Ack: %d\r\nContent-Length: 0\r\n\r\n", c.path, c.host, c.received)
	_, err := c.conn.Write(c.request)
	return err
}

func (c *httpCarrier) read(handle func([]byte) error) error {
	return c.readOnce(func(data []byte) (int, error) {
		if c.streaming {
			return eventLine(data, handle)
		}
		head, rest, whole := bytes.Cut(data, []byte("\r\n\r\n"))
		if !whole {
			return len(data) + 1, nil
		}
		if !bytes.HasPrefix(head, []byte("HTTP/1.1 20")) {
			return 0, fmt.Errorf("%w: %.200q", ErrRefused, data)
		}
		size, length := len(data)-len(rest), int(headerNumber(head, "\r\nContent-Length: "))
		if c.streaming = c.endpoint.HTTP == SSE; c.streaming || length > len(rest) {
			return size + length, nil
		}
		c.received = max(c.received, headerNumber(head, "\r\nX-Wamp-Seq: "))
		for batch := rest[:length]; len(batch) > 0; {
			var message []byte
			message, batch, _ = bytes.Cut(batch, []byte(recordSeparator))
			if err := handle(message); err != nil {
				return 0, err
			}
		}
		return size + length, c.poll()
	})
}

func eventLine(data []byte, handle func([]byte) error) (size int, err error) {
	end := bytes.IndexByte(data, '\n')
	if end < 0 {
		return len(data) + 1, nil
	}
	if message, isData := bytes.CutPrefix(data[:end], []byte("data: ")); isData {
		err = handle(message)
	}
	return end + 1, err
}

// headerNumber returns 0 if the header is missing.
func headerNumber(head []byte, start string) uint64 {
	_, value, _ := bytes.Cut(head, []byte(start))
	value, _, _ = bytes.Cut(value, []byte("\r"))
	number, _ := strconv.ParseUint(string(value), 10, 64)
	return number
}
