package main

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/url"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/bench/internal/wire"
)

const gatewayProcedure = "com.example.bench.order"

// planGateway compares twice. WAMP carries many calls on a connection and HTTP/1.1 one, so the
// first comparison uses each as it is meant to be used, and the second takes that advantage away.
func planGateway(l *lab) ([]comparison, error) {
	if err := l.needPatchbay(); err != nil {
		return nil, err
	}
	nginx, err := findNginx()
	if err != nil {
		return nil, err
	}
	inFlight := l.scaled("inflight", 64)
	api := newUpstream(l.options)
	startPatchbay := func(ctx context.Context, address string) (*server, error) {
		const service = "rpc_gateway.services.orders."
		s, err := l.patchbay(patchbaySetup{config: []string{
			service + "base_url = http://" + address,
			fmt.Sprint(service+"pool.size = ", inFlight),
			service + "procedures.create.uri = " + gatewayProcedure,
			service + "procedures.create.realm = " + l.Realm,
			service + "procedures.create.method = post",
			service + "procedures.create.path = " + upstreamPath,
		}})(ctx)
		if err == nil {
			s.endpoint.Keywords = true
		}
		return s, err
	}
	startNginx := func(ctx context.Context, address string) (*server, error) {
		return l.nginx(ctx, nginx, address, inFlight)
	}
	sides := func(perSession int) []side {
		both := []side{
			{"patchbay", api.behind(startPatchbay), api.drive(inFlight/perSession, api.gatewayCaller(perSession))},
			{"nginx", api.behind(startNginx), api.drive(inFlight, api.httpCaller)},
		}
		if l.Only != "" {
			return both[:1]
		}
		return both
	}
	return []comparison{
		{"gateway", "call", sides(l.fitWindow(16, 1))},
		{"gateway/unpipelined", "call", sides(1)},
	}, nil
}

// gatewayCaller keeps calls in flight on one session. The upstream may answer them in any order.
func (u *upstream) gatewayCaller(inFlight int) upstreamCaller {
	return func(c *crew, id uint64) (uint64, error) {
		m, err := c.dial(int(id))
		if err != nil {
			return 0, err
		}
		stamper, checker := m.Stamper(), u.results[m.Format].Checker()
		sentAt := make(map[uint64]time.Time, inFlight)
		accept := func(result *wire.Message) error {
			start, awaited := sentAt[result.ID]
			if result.Kind != wire.Result || !awaited {
				return wire.Unexpected(result)
			}
			delete(sentAt, result.ID)
			c.observe(time.Since(start), 1)
			c.completed.Add(1)
			return checker.Expect(result.Payload, id, result.ID)
		}
		var sent uint64
		for err == nil {
			for now := time.Now(); len(sentAt) < inFlight && !c.stopping.Load(); {
				sent++
				sentAt[sent] = now
				m.Call(gatewayProcedure, stamper.Stamp(id, sent))
			}
			if len(sentAt) == 0 {
				return sent, m.Sync(wire.Unexpected)
			}
			if err = m.Flush(); err == nil {
				err = m.Poll(accept)
			}
		}
		return sent, err
	}
}

// httpCaller posts one request at a time on one connection.
func (u *upstream) httpCaller(c *crew, id uint64) (sent uint64, err error) {
	conn, host, err := c.dialHTTP()
	if err != nil {
		return 0, err
	}
	stamper, checker := u.order.Stamper(), u.order.Checker()
	head := fmt.Appendf(nil, "POST %s HTTP/1.1\r\nHost: %s\r\nContent-Type: application/json\r\n"+
		"Accept: application/json\r\nContent-Length: %d\r\n\r\n", upstreamPath, host, c.Payload)
	var request []byte
	var response fasthttp.Response
	for reader := bufio.NewReader(conn); !c.stopping.Load(); {
		sent++
		start := time.Now()
		request = append(append(request[:0], head...), stamper.Stamp(id, sent)...)
		if _, err := conn.Write(request); err != nil {
			return sent, err
		}
		if err := response.Read(reader); err != nil {
			return sent, err
		}
		if response.StatusCode() != fasthttp.StatusOK {
			return sent, fmt.Errorf("status %d: %.200s", response.StatusCode(), response.Body())
		}
		if err := checker.Expect(response.Body(), id, sent); err != nil {
			return sent, err
		}
		c.observe(time.Since(start), 1)
		c.completed.Add(1)
	}
	return sent, nil
}

// dialHTTP opens a connection to the server, which ends with the round.
func (c *crew) dialHTTP() (conn net.Conn, host string, err error) {
	address, err := url.Parse(c.server.endpoint.URL)
	if err != nil {
		return nil, "", err
	}
	conn, err = (&net.Dialer{Timeout: c.Patience}).DialContext(c.ctx, "tcp", address.Host)
	if err != nil {
		return nil, "", err
	}
	socket := conn
	context.AfterFunc(c.ctx, func() { _ = socket.Close() })
	if config := c.server.endpoint.TLS; config != nil {
		config = config.Clone()
		config.ServerName = address.Hostname()
		conn = tls.Client(conn, config)
	}
	return conn, address.Host, nil
}
