package jsonrpc_test

import (
	"context"
	"encoding/json"
	"testing"

	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// TestExamplesOfTheSpecification sends each example of JSON-RPC 2.0, section 7, to a WAMP
// callee. Where the answer differs from the one printed there, docs/jsonrpc.md says so.
func TestExamplesOfTheSpecification(t *testing.T) {
	t.Parallel()
	r := startRig(t, nil)
	notified := make(chan string, 16)
	notice := func(name string) func(wamp.Payload) string {
		return func(p wamp.Payload) string {
			notified <- name + p.Args.String()
			return `[]`
		}
	}
	r.serveWAMP(map[string]func(wamp.Payload) string{
		"subtract": func(p wamp.Payload) string {
			args, kwargs := p.Values()
			if len(args) == 0 {
				args = wamp.List{kwargs["minuend"], kwargs["subtrahend"]}
			}
			return wamp.Encode(wamp.JSON, wamp.List{args[0].(int64) - args[1].(int64)}).String()
		},
		"sum": func(p wamp.Payload) string {
			var terms [3]int
			_ = json.Unmarshal(p.Args.Bytes(), &terms)
			return wamp.Encode(wamp.JSON, wamp.List{terms[0] + terms[1] + terms[2]}).String()
		},
		"get_data": func(wamp.Payload) string { return `["hello",5]` },
		"update":   notice("update"), "notify_hello": notice("notify_hello"), "notify_sum": notice("notify_sum"),
	})
	failed := func(id, code string) string {
		return `{"jsonrpc":"2.0","id":` + id + `,"error":{"code":` + code + `,"message":"*","data":"*"}}`
	}
	for _, example := range []struct {
		request, response string
		notifications     []string
	}{
		{`{"jsonrpc": "2.0", "method": "subtract", "params": [42, 23], "id": 1}`, `{"jsonrpc": "2.0", "result": 19, "id": 1}`, nil},
		{`{"jsonrpc": "2.0", "method": "subtract", "params": [23, 42], "id": 2}`, `{"jsonrpc": "2.0", "result": -19, "id": 2}`, nil},
		{`{"jsonrpc": "2.0", "method": "subtract", "params": {"subtrahend": 23, "minuend": 42}, "id": 3}`, `{"jsonrpc": "2.0", "result": 19, "id": 3}`, nil},
		{`{"jsonrpc": "2.0", "method": "subtract", "params": {"minuend": 42, "subtrahend": 23}, "id": 4}`, `{"jsonrpc": "2.0", "result": 19, "id": 4}`, nil},
		{`{"jsonrpc": "2.0", "method": "update", "params": [1,2,3,4,5]}`, ``, []string{"update[1,2,3,4,5]"}},
		// Differs: a notification that fails its pre-checks is told.
		{`{"jsonrpc": "2.0", "method": "foobar"}`, failed("null", "-32601"), nil},
		{`{"jsonrpc": "2.0", "method": "foobar", "id": "1"}`, failed(`"1"`, "-32601"), nil},
		{`{"jsonrpc": "2.0", "method": "foobar, "params": "bar", "baz]`, failed("null", "-32700"), nil},
		{`{"jsonrpc": "2.0", "method": 1, "params": "bar"}`, failed("null", "-32600"), nil},
		{`[{"jsonrpc": "2.0", "method": "sum", "params": [1,2,4], "id": "1"}, {"jsonrpc": "2.0", "method"]`, failed("null", "-32700"), nil},
		{`[]`, failed("null", "-32600"), nil},
		// These three differ: a batch that fails a pre-check gets one error, and none of it runs.
		{`[1]`, failed("null", "-32600"), nil},
		{`[1,2,3]`, failed("null", "-32600"), nil},
		{`[{"jsonrpc": "2.0", "method": "sum", "params": [1,2,4], "id": "1"},
		   {"jsonrpc": "2.0", "method": "notify_hello", "params": [7]},
		   {"jsonrpc": "2.0", "method": "subtract", "params": [42,23], "id": "2"},
		   {"foo": "boo"},
		   {"jsonrpc": "2.0", "method": "foo.get", "params": {"name": "myself"}, "id": "5"},
		   {"jsonrpc": "2.0", "method": "get_data", "id": "9"}]`, `{"id":null,"error":{"code":-32600,"...":0}}`, nil},
		// The same batch without its two bad entries.
		{`[{"jsonrpc": "2.0", "method": "sum", "params": [1,2,4], "id": "1"},
		   {"jsonrpc": "2.0", "method": "notify_hello", "params": [8]},
		   {"jsonrpc": "2.0", "method": "subtract", "params": [42,23], "id": "2"},
		   {"jsonrpc": "2.0", "method": "get_data", "id": "9"}]`,
			`[{"jsonrpc": "2.0", "result": 7, "id": "1"}, {"jsonrpc": "2.0", "result": 19, "id": "2"}, {"jsonrpc": "2.0", "result": ["hello", 5], "id": "9"}]`,
			[]string{"notify_hello[8]"}},
		{`[{"jsonrpc": "2.0", "method": "notify_sum", "params": [1,2,4]}, {"jsonrpc": "2.0", "method": "notify_hello", "params": [7]}]`,
			``, []string{"notify_sum[1,2,4]", "notify_hello[7]"}},
	} {
		r.post(example.request).is(example.response)
		for _, want := range example.notifications {
			if got := routertest.Within(t, notified); got != want {
				t.Errorf("%s: the callee got %s, want %s", example.request, got, want)
			}
		}
	}
}

// serveWAMP registers procedures on a WebSocket session. Each returns its result's arguments.
func (r *rig) serveWAMP(procedures map[string]func(wamp.Payload) string) {
	callee, byID := r.script(), map[wamp.ID]func(wamp.Payload) string{}
	for name, serve := range procedures {
		callee.Say(`[64,%d,{},%q]`, len(byID)+1, name)
		byID[callee.Expect(`[65,"*","$"]`)] = serve
	}
	go func() {
		for {
			message, err := callee.Receive(context.Background())
			call, isCall := message.(*wamp.Invocation)
			if err != nil || !isCall {
				return
			}
			args, _ := wamp.Check(wamp.JSON, []byte(byID[call.Registration](call.Payload)), wamp.DefaultMaxDepth)
			if callee.SendRaw(wamp.Append(nil, wamp.JSON, &wamp.Yield{Request: call.Request, Payload: wamp.Payload{Args: args}})) != nil {
				return
			}
		}
	}()
}
