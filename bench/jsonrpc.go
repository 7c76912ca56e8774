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
	bare := func(ctx context.Context) (*server, error) {
		if err := build(ctx); err != nil {
			return nil, err
		}
		dir, ports, err := l.workspace(1)
		if err != nil {
			return nil, err
		}
		args := []string{"--bare", loopback(ports[0])}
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
	sides := []side{{"patchbay", router, load(`,"result":`)}, {"fasthttp", bare, load(rpcMethod)}}
	if l.Only != "" {
		sides = sides[:1]
	}
	return []comparison{{"jsonrpc", "call", sides}}, nil
}

const rpcOpening, rpcMethod = `{"jsonrpc":"2.0","id":`, `,"method":"orders.echo","params":`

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
		c.completed.Add(1)
	}
	return nil
}
