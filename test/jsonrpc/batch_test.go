package jsonrpc_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
)

func batchOf(entries ...string) string { return "[" + strings.Join(entries, ",") + "]" }

func marking(name string) string { return compact("lab.mark", `{"name":"`+name+`"}`) }

func itemResult(id int, result string) string {
	return fmt.Sprintf(`{"id":%d,"result":%s}`, id, result)
}

func itemError(id int, errorType string) string {
	return fmt.Sprintf(`{"id":%d,"error":%s}`, id, errorOf(errorType))
}

func TestBatches(t *testing.T) {
	t.Parallel()
	const abort, templates = "RPC-Batch-Abort-Error: ?1", "RPC-Batch-Template: true"
	const refuse = `{"method":"lab.refuse"}`
	whole := func(errorType string) string { return `{"id":null,"error":` + errorOf(errorType) + `,"...":0}` }
	for name, c := range map[string]struct {
		request, response, ran string
		headers                []string
	}{
		"in order, numbered by position": {
			batchOf(marking("a"), `{"jsonrpc":"2.0","method":"lab.mark","params":{"name":"b"}}`, marking("c"), `{"id":"x","method":"lab.echo"}`),
			batchOf(itemResult(0, `"a"`), itemResult(2, `"c"`), `{"id":"x","result":null}`), "a b c", nil,
		},
		"only a null id reports its failure": {
			batchOf(`{"jsonrpc":"2.0","method":"lab.refuse"}`, `{"id":null,"method":"lab.refuse"}`, `{"id":null,"method":"lab.echo"}`, marking("a")),
			batchOf(`{"id":null,"error":`+errorOf("Conflict")+`}`, itemResult(3, `"a"`)), "a", nil,
		},
		"a failure spares the rest": {batchOf(refuse, marking("a")), batchOf(itemError(0, "Conflict"), itemResult(1, `"a"`)), "a", []string{"RPC-Batch-Abort-Error: ?0"}},
		"abort": {
			batchOf(marking("a"), refuse, marking("b")),
			batchOf(itemResult(0, `"a"`), itemError(1, "Conflict"), `{"id":2,"error":{"code":-32001,"message":"Aborted","data":{"type":"Aborted"}}}`), "a", []string{abort},
		},
		"the deadline outranks abort": {
			batchOf(`{"method":"lab.wait"}`, marking("b")), batchOf(itemError(0, "RequestTimeout"), itemError(1, "RequestTimeout")), "", []string{abort, "Timeout: 1"},
		},
		"a bad shape":          {batchOf(marking("a"), `7`), whole("InvalidRequest"), "", nil},
		"an unknown method":    {batchOf(marking("a"), `{"id":5,"method":"lab.none"}`), whole("MethodNotFound"), "", nil},
		"a schema":             {batchOf(marking("a"), compact("lab.order", `{"sku":"a","qty":0}`)), whole("InvalidParams"), "", nil},
		"a validator":          {batchOf(marking("a"), compact("lab.order", `{"sku":"x","qty":1}`)), whole("InvalidParams"), "", nil},
		"a name in a template": {batchOf(marking("a"), compact("lab.mark", `{"nom":"[0]"}`)), whole("InvalidParams"), "", []string{templates}},
		"too many entries": {
			batchOf(marking("a"), refuse, refuse, refuse, refuse),
			`{"jsonrpc":"2.0","id":null,"error":{"code":-32600,"message":"~limits.max_batch","data":"*"}}`, "", nil,
		},
		"too much to answer": {
			batchOf(compact("lab.echo", `{"a":"`+strings.Repeat("x", 70_000)+`"}`), marking("a"), marking("b")),
			batchOf(itemResult(0, `"*"`), itemError(1, "patchbay.error.limit_exceeded"), itemError(2, "Aborted")), "", nil,
		},
		"templates": {
			batchOf(`{"id":9,"method":"lab.echo","params":{"n":2,"raw":"[0.n]"}}`,
				compact("lab.order", `{"sku":"[!f:a{0-n}]","qty":"[!x:sum:[0.n]:1]"}`), marking("[1.sku]"), marking("[0.raw]")),
			batchOf(itemResult(9, `{"n":2,"raw":"[0.n]"}`), itemResult(1, `{"sku":"A2","qty":3,"note":null}`), itemResult(2, `"A2"`), itemResult(3, `"[0.n]"`)),
			"A2 [0.n]", []string{templates},
		},
		"no templates unasked": {batchOf(marking("a"), marking("[0]")), batchOf(itemResult(0, `"a"`), itemResult(1, `"[0]"`)), "a [0]", nil},
		"a template that fails": {
			batchOf(marking("a"), marking("[0.none]"), marking("b")),
			batchOf(itemResult(0, `"a"`), itemError(1, "InvalidParams"), itemError(2, "Aborted")), "a", []string{templates},
		},
		"a template past its bounds": {
			batchOf(marking("a"), marking("[!x:urandom:999999999]")), batchOf(itemResult(0, `"a"`), itemError(1, "InvalidParams")), "a", []string{templates},
		},
		"validation after expansion": {
			batchOf(compact("lab.echo", `{"n":0}`), compact("lab.order", `{"sku":"a","qty":"[0.n]"}`), marking("b")),
			batchOf(itemResult(0, `"*"`), itemError(1, "InvalidParams"), itemError(2, "Aborted")), "", []string{templates},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newBench()
			r := startRig(t, func(cfg *config.Config) { cfg.Limits.MaxBatch, cfg.Limits.OutboundQueue = 4, 64<<10 }, b.Service)
			if r.post(c.request, c.headers...).is(c.response); b.ran() != c.ran {
				t.Errorf("%q ran, want %q", b.ran(), c.ran)
			}
		})
	}
}

func TestABatchOfNotificationsIsAcknowledgedBeforeItRuns(t *testing.T) {
	t.Parallel()
	b := newBench()
	r := startRig(t, nil, b.Service)
	r.post(`[{"jsonrpc":"2.0","method":"lab.wait"},{"id":null,"method":"lab.mark","params":{"name":"second"}}]`).is(``)
	if routertest.Within(t, b.entered); b.ran() != "" {
		t.Error("the second entry overtook the first")
	}
	close(b.release)
	routertest.Eventually(t, "the second entry has run", func() bool { return b.ran() == "second" })
}
