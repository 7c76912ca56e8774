package faces_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/gobwas/ws"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

var soldOut = failure{"shop.soldOut", 409, "sold out"}

// busFailure is soldOut as a consumer spells it.
const busFailure = `"failureCode":409,"message":"sold out"`

func newEvents() chan string { return make(chan string, len(sources)*len(values)) }

func wampSink(r *rig, name string) sink {
	session, events, ctx := r.joinBy(name), newEvents(), routertest.Context(r.t)
	_, err := session.Register(ctx, name+".echo", nil, func(_ context.Context, call *wamp.Invocation) (wamp.Payload, error) {
		return call.Payload, nil
	})
	routertest.Must(r.t, err)
	_, err = session.Register(ctx, name+".fail", nil, func(context.Context, *wamp.Invocation) (wamp.Payload, error) {
		return wamp.Payload{}, &wamp.Error{URI: soldOut.uri, Payload: wamp.NewPayload(wamp.List{soldOut.message}, wamp.Dict{"code": soldOut.code})}
	})
	routertest.Must(r.t, err)
	_, err = session.Subscribe(ctx, name+".news", nil, func(event *wamp.Event) { events <- valueOf(event.Payload) })
	routertest.Must(r.t, err)
	return sink{events: events, fails: soldOut}
}

func addresses(name string) []string { return []string{name + ".echo", name + ".fail", name + ".news"} }

// delivery is a message to a consumer, whatever its form.
type delivery struct{ address, replyAddress, body wamp.Raw }

// consume serves a registered client until its connection ends. reply is given no body for a failure.
func consume(b *bus, open func(message wamp.Raw) delivery, reply func(address, body string) error) sink {
	events := newEvents()
	go func() {
		for message, err := b.read(); err == nil; message, err = b.read() {
			whole, _ := wamp.Check(wamp.JSON, []byte(message), wamp.DefaultMaxDepth)
			switch d := open(whole); {
			case strings.HasSuffix(text(d.address), ".news"):
				// The internal API calls a name that has a procedure, as a consumer's does.
				if events <- d.body.String(); d.replyAddress.Kind() == wamp.KindString {
					err = reply(text(d.replyAddress), "null")
				}
			case strings.HasSuffix(text(d.address), ".fail"):
				err = reply(text(d.replyAddress), "")
			default:
				err = reply(text(d.replyAddress), d.body.String())
			}
			if err != nil {
				return // and the call that it was for fails the test
			}
		}
	}()
	return sink{events: events, fails: failure{"eventbus.error.recipient_failure", soldOut.code, soldOut.message}}
}

func openMembers(m wamp.Raw) delivery {
	return delivery{m.Get("address"), m.Get("replyAddress"), m.Get("body")}
}

func openRPC(m wamp.Raw) delivery {
	return delivery{m.Get("method"), at(m, "params", "headers", "X-Reply-Address"), at(m, "params", "body")}
}

func rpcReplyMembers(body string) string {
	if body == "" {
		return `"error":{` + busFailure + `}`
	}
	return `"body":` + body
}

func legacySink(dial func(*rig) *bus) func(*rig, string) sink {
	return func(r *rig, name string) sink {
		b := dial(r)
		for _, address := range addresses(name) {
			b.register(address)
		}
		return consume(b, openMembers, func(address, body string) error {
			if body == "" {
				return b.write(fmt.Sprintf(`{"type":"send","address":%q,%s}`, address, busFailure))
			}
			return b.write(fmt.Sprintf(`{"type":"send","address":%q,"body":%s}`, address, body))
		})
	}
}

func registrations(name, method string) string {
	var batch []string
	for _, address := range addresses(name) {
		batch = append(batch, rpc(1, method, fmt.Sprintf(`{"address":%q}`, address)))
	}
	return "[" + strings.Join(batch, ",") + "]"
}

const threeResults = `[{"result":"*","...":0},{"result":"*","...":0},{"result":"*","...":0}]`

func rpcSocketSink(r *rig, name string) sink {
	b := r.webSocket("", ws.OpText)
	b.ask(registrations(name, "$/register"), threeResults)
	return consume(b, openRPC, func(address, body string) error { return b.write(rpc(0, address, "{"+rpcReplyMembers(body)+"}")) })
}

func rpcPostSink(r *rig, name string) sink {
	b, _ := r.postStream(registrations(name, "$/register"))
	b.expect(threeResults)
	return consume(b, openRPC, func(address, body string) error {
		answer, err := routertest.Request(r.t.Context(), r.http, http.MethodPost, r.url("/eventbus"), rpc(0, address, "{"+rpcReplyMembers(body)+"}"))
		if err != nil {
			return err
		}
		return answer.Body.Close()
	})
}

func verbSink(r *rig, name string) sink {
	b := r.stream()
	b.ask(registrations(name, "register"), threeResults)
	return consume(b, func(m wamp.Raw) delivery { return openMembers(m.Get("result")) }, func(address, body string) error {
		return b.write(rpc(0, "send", fmt.Sprintf(`{"address":%q,%s}`, address, rpcReplyMembers(body))))
	})
}

func goSink(r *rig, name string) sink {
	service, events := patchbay.NewService(name).Allow("*", patchbay.Guest), newEvents()
	// A route that takes whatever came sees positional arguments as a list.
	patchbay.Route(service, "echo", func(_ context.Context, params json.RawMessage) (json.RawMessage, error) {
		var args []json.RawMessage
		if json.Unmarshal(params, &args) == nil && len(args) == 1 {
			return args[0], nil
		}
		return params, nil
	})
	patchbay.Route(service, "fail", func(context.Context, json.RawMessage) (int, error) {
		return 0, &patchbay.Error{Code: soldOut.code, Type: soldOut.uri, Message: soldOut.message}
	})
	routertest.Must(r.t, r.Register(service))
	subscription, err := r.Subscribe(routertest.Context(r.t), name+".news", func(event patchbay.Event) { events <- event.String() })
	routertest.Must(r.t, err)
	r.t.Cleanup(func() { subscription.Close() })
	return sink{events: events, fails: soldOut}
}

// upstreams starts a REST API and a ports service, and returns the gateway's settings for them.
func upstreams(t *testing.T) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		w.Header().Set("Content-Type", "application/json")
		switch path := request.URL.Path; {
		case path == "/echo":
			fmt.Fprintf(w, "%s", body)
		case path == "/fail":
			w.WriteHeader(soldOut.code)
		case path != "/rpc/ports/shop/request":
			w.WriteHeader(http.StatusOK) // a health check
		case text(parseJSON(t, string(body)).Get("method")) == "shop.echo":
			fmt.Fprint(w, result(1, "["+firstItem(parseJSON(t, string(body)).Get("params")).String()+",{}]"))
		default:
			fmt.Fprintf(w, `{"jsonrpc":"2.0","id":1,"error":{"type":%q,"message":%q,"statusCode":%d}}`, soldOut.uri, soldOut.message, soldOut.code)
		}
	}))
	t.Cleanup(server.Close)
	settings := []string{
		"ports.protocol = ports", "ports.subject = shop", "ports.realm = realm1", "ports.base_url = " + server.URL, "rest.base_url = " + server.URL,
	}
	for _, name := range []string{"echo", "fail"} {
		for _, setting := range []string{"uri = rest." + name, "realm = realm1", "method = post", "path = /" + name} {
			settings = append(settings, "rest.procedures."+name+"."+setting)
		}
	}
	return "rpc_gateway.services." + strings.Join(settings, "\nrpc_gateway.services.") + "\n"
}

func restSink(*rig, string) sink {
	const uri = "bondy.error.invalid_argument"
	return sink{wrap: `{"status":200,"body":%s}`, fails: failure{uri, soldOut.code, uri}}
}

func portsSink(*rig, string) sink { return sink{fails: soldOut} }
