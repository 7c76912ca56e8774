package faces_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/gobwas/ws"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func (r *rig) joinBy(wire string) *wampclient.Session {
	switch wire {
	case "rawsocket":
		return r.join(r.URL("tcp", "wamp.tcp"), wampclient.Options{Format: wamp.MsgPack})
	case "longpoll", "sse":
		return r.join(wire+"+"+r.url("/wamp/"+wire), wampclient.Options{})
	default:
		return r.join(r.WebSocketURL(), wampclient.Options{Format: wamp.CBOR})
	}
}

// valueOf reads a payload as a WAMP client would, without the router's own mapping.
func valueOf(payload wamp.Payload) string {
	switch args, kwargs := payload.Values(); {
	case len(args) > 0 && len(kwargs) > 0:
		return `"both args and kwargs"`
	case len(kwargs) > 0:
		return payload.Kwargs.String()
	case len(args) == 0:
		return "null"
	case len(args) == 1:
		return wamp.Encode(wamp.JSON, args[0]).String()
	default:
		return payload.Args.String()
	}
}

func number(value wamp.Raw) int {
	n, _ := wamp.AsInt(value.Decode())
	return int(n)
}

func wampSource(wire string) func(*rig) source {
	return func(r *rig) source {
		session := r.joinBy(wire)
		payload := func(value string) wamp.Payload {
			switch {
			case value == "null":
				return wamp.Payload{}
			case value[0] == '{':
				return wamp.Payload{Kwargs: parseJSON(r.t, value)}
			}
			return wamp.Payload{Args: parseJSON(r.t, "["+value+"]")}
		}
		return source{
			call: func(procedure, value string) outcome {
				result, err := session.Call(routertest.Context(r.t), procedure, nil, payload(value))
				if e, failed := errors.AsType[*wamp.Error](err); failed {
					return outcome{failure: failure{e.URI, max(number(e.Kwargs.Get("code")), number(e.Kwargs.Get("status"))), e.Text()}}
				}
				routertest.Must(r.t, err)
				return outcome{value: valueOf(result.Payload)}
			},
			publish: func(topic, value string) {
				_, err := session.Publish(routertest.Context(r.t), topic, wamp.Dict{"acknowledge": true}, payload(value))
				routertest.Must(r.t, err)
			},
		}
	}
}

// rpcOutcome reads a JSON-RPC response whose value lies at that path.
func rpcOutcome(answer wamp.Raw, path ...string) outcome {
	e := answer.Get("error")
	if e.Absent() {
		return outcome{value: string(at(answer, path...).Bytes())}
	}
	uri, _ := at(e, "data", "type").Text()
	return outcome{failure: failure{uri, number(e.Get("code")), text(e.Get("message"))}}
}

func (r *rig) postJSON(url, body string) (answer wamp.Raw, status int) {
	got := r.fetch(http.MethodPost, url, body, "Content-Type: application/json")
	return parseJSON(r.t, got.Body), got.Status
}

func publicRequest(procedure, value string) string {
	if value[0] != '{' {
		value = "[" + value + "]"
	}
	return rpc(1, procedure, value)
}

func publicPostSource(r *rig) source {
	return source{missing: -32601, call: func(procedure, value string) outcome {
		answer, _ := r.postJSON(r.url("/public/rpc"), publicRequest(procedure, value))
		return rpcOutcome(answer, "result")
	}}
}

func publicSocketSource(r *rig) source {
	b := r.webSocketAt("/public/rpc", ws.OpText)
	return source{missing: -32601, call: func(procedure, value string) outcome {
		return rpcOutcome(b.ask(publicRequest(procedure, value), `"*"`), "result")
	}}
}

func typedOutcome(e wamp.Raw, status int) outcome {
	return outcome{failure: failure{text(e.Get("type")), status, text(e.Get("message"))}}
}

func externalSource(r *rig) source {
	return source{missing: 404, call: func(procedure, value string) outcome {
		answer, status := r.postJSON(r.url("/rpc/"+strings.ReplaceAll(procedure, ".", "/")), rpc(1, procedure, value))
		if status != http.StatusOK {
			return typedOutcome(answer.Get("error"), status)
		}
		return rpcOutcome(answer, "result")
	}}
}

func internalSource(r *rig) source {
	post := func(path, method, value string) wamp.Raw {
		subject, _, _ := strings.Cut(method, ".")
		answer, _ := r.postJSON(r.URL("http", "jsonrpc.internal")+"/rpc/ports/"+subject+path, rpc(1, method, "["+value+",{}]"))
		return answer
	}
	return source{
		missing: 404,
		call: func(procedure, value string) outcome {
			answer := post("/request", procedure, value)
			if e := answer.Get("error"); !e.Absent() {
				return typedOutcome(e, number(e.Get("statusCode")))
			}
			return outcome{value: firstItem(answer.Get("result")).String()}
		},
		publish: func(topic, value string) { post("/publish", topic, value) },
	}
}

func legacySource(dial func(*rig) *bus) func(*rig) source {
	return func(r *rig) source {
		b := dial(r)
		return source{
			nameless: true, missing: -1,
			call: func(procedure, value string) outcome {
				answer := b.ask(fmt.Sprintf(`{"type":"send","address":%q,"body":%s,"replyAddress":"r"}`, procedure, value), `{"address":"r","...":0}`)
				if text(answer.Get("type")) == "err" {
					return outcome{failure: failure{"", number(answer.Get("failureCode")), text(answer.Get("message"))}}
				}
				return outcome{value: string(answer.Get("body").Bytes())}
			},
			publish: func(topic, value string) { b.say(`{"type":"publish","address":%q,"body":%s}`, topic, value) },
		}
	}
}

func rpcPublication(topic, value string) string {
	return rpc(0, topic, `{"headers":{"X-Publish":true},"body":`+value+`}`)
}

func rpcSocketSource(r *rig) source {
	b := r.webSocket("", ws.OpText)
	return source{
		nameless: true, missing: -32601,
		call: func(procedure, value string) outcome {
			return rpcOutcome(b.ask(rpc(1, procedure, `{"body":`+value+`}`), `"*"`), "result", "body")
		},
		publish: func(topic, value string) { b.say("%s", rpcPublication(topic, value)) },
	}
}

func rpcPostSource(r *rig) source {
	return source{
		nameless: true, missing: -32601,
		call: func(procedure, value string) outcome {
			answer, _ := r.postJSON(r.url("/eventbus"), rpc(1, procedure, `{"body":`+value+`}`))
			return rpcOutcome(answer, "result", "body")
		},
		publish: func(topic, value string) { r.post("/eventbus", rpcPublication(topic, value)).Has(204, "") },
	}
}

func verbSource(r *rig) source {
	b := r.stream()
	request := func(verb, address, value string) string {
		return rpc(1, verb, fmt.Sprintf(`{"address":%q,"body":%s}`, address, value))
	}
	return source{
		nameless: true, missing: -1,
		call: func(procedure, value string) outcome {
			return rpcOutcome(b.ask(request("send", procedure, value), `"*"`), "result", "body")
		},
		publish: func(topic, value string) { b.ask(request("publish", topic, value), result(1, "{}")) },
	}
}

func goSource(r *rig) source {
	return source{
		missing: -32601,
		call: func(procedure, value string) outcome {
			var result json.RawMessage
			err := r.Call(routertest.Context(r.t), procedure, json.RawMessage(value), &result)
			if e, failed := errors.AsType[*patchbay.Error](err); failed {
				return outcome{failure: failure{e.Type, e.Code, e.Message}}
			}
			routertest.Must(r.t, err)
			return outcome{value: string(result)}
		},
		publish: func(topic, value string) {
			routertest.Must(r.t, r.Publish(routertest.Context(r.t), topic, json.RawMessage(value)))
		},
	}
}
