package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/bench/internal/payload"
)

// planJSONRPC sends both servers the same requests. The route decodes each order into a struct
// and encodes it again, behind a session and the realm; the bare handler only copies the body.
// The second comparison has that handler do the route's own work too.
func planJSONRPC(l *lab) ([]comparison, error) {
	if err := l.needPatchbay(); err != nil {
		return nil, err
	}
	build := func(ctx context.Context) error {
		return l.build(ctx, &l.RPCBinary, "rpcserver", "github.com/patchbay-router/patchbay/bench/internal/rpcserver")
	}
	router := l.patchbay(patchbaySetup{
		config: []string{"jsonrpc.realm = " + l.Realm},
		command: func(ctx context.Context) ([]string, error) {
			err := build(ctx)
			return []string{l.RPCBinary}, err
		},
	})
	plain := func(ctx context.Context, args ...string) (*server, error) {
		if err := build(ctx); err != nil {
			return nil, err
		}
		dir, ports, err := l.workspace(1)
		if err != nil {
			return nil, err
		}
		args = append(args, "--bare", loopback(ports[0]))
		if l.certificate != nil {
			args = append(args, "--cert", l.certificate.certFile, "--key", l.certificate.keyFile)
		}
		s, err := l.launch(ctx, dir, accepting(ports[0]), l.RPCBinary, args...)
		if err == nil {
			s.endpoint = l.endpoint("http", ports[0], "")
		}
		return s, err
	}
	order := payload.NewTemplate(payload.Order(l.Payload), payload.JSON, true)
	load := func(beforeOrder string) load {
		return func(c *crew) (sample, error) {
			for id := range uint64(l.scaled("inflight", 64)) {
				c.send(func() error { return postCalls(c, order, id, beforeOrder) })
			}
			return c.measure()
		}
	}
	subject := side{"patchbay", router, load(rpcResult)}
	if l.Only != "" {
		return []comparison{{"jsonrpc", "call", []side{subject}}}, nil
	}
	bare := side{"fasthttp", func(ctx context.Context) (*server, error) { return plain(ctx) }, load(rpcMethod)}
	decoding := side{"fasthttp", func(ctx context.Context) (*server, error) { return plain(ctx, "--decode") }, load(rpcResult)}
	return []comparison{{"jsonrpc", "call", []side{subject, bare}}, {"jsonrpc/decoding", "call", []side{subject, decoding}}}, nil
}

const rpcOpening, rpcMethod, rpcResult = `{"jsonrpc":"2.0","id":`, `,"method":"orders.echo","params":`, `,"result":`

// postCalls makes one call at a time on one connection. In an answer, beforeOrder follows the id.
func postCalls(c *crew, order *payload.Template, id uint64, beforeOrder string) error {
	conn, host, err := c.dialHTTP()
	if err != nil {
		return err
	}
	stamper, checker := order.Stamper(), order.Checker()
	head := "POST /public/rpc HTTP/1.1\r\nHost: " + host + "\r\nContent-Type: application/json\r\nAccept: application/json\r\nContent-Length: "
	var request, body []byte
	var response fasthttp.Response
	reader := bufio.NewReader(conn)
	for sent := uint64(1); !c.stopping.Load(); sent++ {
		start := time.Now()
		body = strconv.AppendUint(append(body[:0], rpcOpening...), sent, 10)
		throughID := len(body)
		body = append(append(append(body, rpcMethod...), stamper.Stamp(id, sent)...), '}')
		request = strconv.AppendInt(append(request[:0], head...), int64(len(body)), 10)
		request = append(append(request, "\r\n\r\n"...), body...)
		if _, err := conn.Write(request); err != nil {
			return err
		}
		if err := response.Read(reader); err != nil {
			return err
		}
		answer, opens := bytes.CutPrefix(response.Body(), append(body[:throughID], beforeOrder...))
		answer, closes := bytes.CutSuffix(answer, []byte("}"))
		if response.StatusCode() != fasthttp.StatusOK || !opens || !closes {
			return fmt.Errorf("%w: call %d got status %d: %.200s", payload.ErrViolation, sent, response.StatusCode(), response.Body())
		}
		if err := checker.Expect(answer, id, sent); err != nil {
			return err
		}
		c.observe(time.Since(start), 1)
		// The router ends a connection after max_keepalive requests.
		if c.completed.Add(1); response.ConnectionClose() {
			_ = conn.Close()
			if conn, _, err = c.dialHTTP(); err != nil {
				return err
			}
			reader.Reset(conn)
		}
	}
	return nil
}
