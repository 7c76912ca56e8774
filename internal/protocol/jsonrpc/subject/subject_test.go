package subject

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func raw(t testing.TB, text string) wamp.Raw {
	t.Helper()
	value, err := wamp.Check(wamp.JSON, []byte(text), 100)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return value
}

func TestEverySpellingHasOneDottedName(t *testing.T) {
	for path, want := range map[string]string{
		"shop/cart/addItem": "shop.cart.addItem", "shopCartAddItem": "shop.cart.addItem", "shopPing": "shop.ping", "ShopPing": "shop.ping",
		"shop.Cart": "shop.Cart", "a/b/c/d": "a.b.c.d", "db%2Fshop/get": "db/shop.get", "ping": "ping", "shopÉtatGet": "shop.état.get",
		"": "", "a%zz": "", "a%ff": "",
	} {
		if got, ok := FromPath(path); got != want || ok != (want != "") {
			t.Errorf("%q: got %q, %v, want %q", path, got, ok, want)
		}
	}
}

func among(sorted []string) func(string) iter.Seq[string] {
	return func(prefix string) iter.Seq[string] {
		return func(yield func(string) bool) {
			for at, _ := slices.BinarySearch(sorted, prefix); at < len(sorted) && strings.HasPrefix(sorted[at], prefix) && yield(sorted[at]); at++ {
			}
		}
	}
}

func TestSpellingsFindsWhatAFullScanWould(t *testing.T) {
	name := rapid.StringMatching(`[aAé]{1,2}(\.[aAéÉ]{1,2}){0,2}`)
	rapid.Check(t, func(t *rapid.T) {
		known, wanted := rapid.SliceOfNDistinct(name, 0, 60, rapid.ID).Draw(t, "known"), name.Draw(t, "wanted")
		slices.Sort(known)
		all := slices.DeleteFunc(slices.Clone(known), func(k string) bool { return jsonrpc.Fold(k) != jsonrpc.Fold(wanted) })
		found, complete := Spellings(wanted, "", among(known))
		if !complete || len(found) != min(2, len(all)) || len(found) > 0 && !slices.Contains(all, found[0]) {
			t.Fatalf("found %q (%v) of %q", found, complete, all)
		}
	})
}

func TestSpellingsDoesNotScanTheRealm(t *testing.T) {
	var known []string
	for i := range 20000 {
		known = append(known, fmt.Sprintf("shop.item%05d.get", i))
	}
	visited := 0
	found, _ := Spellings("shopItem12345Get", "", func(prefix string) iter.Seq[string] {
		return func(yield func(string) bool) {
			among(known)(prefix)(func(name string) bool { visited++; return yield(name) })
		}
	})
	if !slices.Equal(found, []string{"shop.item12345.get"}) || visited > 200 {
		t.Errorf("found %q after %d names", found, visited)
	}
}

func TestErrorsCrossFromWAMP(t *testing.T) {
	for _, c := range []struct {
		args, kwargs string
		status       int
		want         string
	}{
		{`[]`, `{}`, 500, `{"type":"a.b","message":"a.b"}`},
		{`["{sku} x{n} {lost} {stack}"]`, `{"code":409,"sku":"{n}","n":2,"print":"P","stack":"S","cause":{}}`, 409,
			`{"type":"a.b","message":"{n} x2 ?lost? ?stack?","print":"P","params":{"code":409,"sku":"{n}","n":2}}`},
		{`[]`, `{"message":"m","status":302,"traceback":["T"],"base_exc_type":"E"}`, 500, `{"type":"a.b","message":"m","params":{"status":302}}`},
		{`[]`, `{"type":"a.b","message":"{as} is","code":401,"statusCode":418,"params":{"a":1},"more":1}`, 418, `{"type":"a.b","message":"{as} is","params":{"a":1}}`},
	} {
		e := FromWAMP(&wamp.Error{URI: "a.b", Payload: wamp.Payload{Args: raw(t, c.args), Kwargs: raw(t, c.kwargs)}}, "m")
		if got := encode(e.External(false)).String(); got != c.want || e.Status != c.status {
			t.Errorf("%s: got %d %s, want %d %s", c.kwargs, e.Status, got, c.status, c.want)
		}
	}
}

func TestAServicesAnswers(t *testing.T) {
	for _, c := range []struct {
		status     int
		body, want string
	}{
		{200, `{"result":[{"a":1},{"mtid":"response"}]}`, `{"a":1} {"mtid":"response"}`},
		{200, `{"result":[{"mtid":"error"}]}`, `{"mtid":"error"} null`},
		{200, `{"result":[[1]],"error":null}`, `[1] null`},
		{200, `{"result":[{},null]}`, `{} null`},
		{200, `{"result":[]}`, `null null`},
		{200, `{"result":7}`, `7 null`},
		{200, `{"result":[{"type":"a.b","message":"m","statusCode":409},{"mtid":"error"}]}`, `409 {"type":"a.b","message":"m","statusCode":409}`},
		{200, `{"result":[null,{"mtid":"error","errorMessage":"m"}]}`, `500 {"type":"bus.unhandledError","message":"m"}`},
		{403, `{"error":{"type":"a.b","message":"m","params":{"code":1},"level":"warn","stack":"S","cause":{},"req":{}}}`,
			`403 {"type":"a.b","message":"m","params":{"code":1},"level":"warn","statusCode":403}`},
		{200, `{"error":"no","result":[1]}`, `500 {"type":"bus.unhandledError","message":"no"}`},
		{404, `{"result":[1]}`, `502 {"type":"bus.jsonRpcHttp","message":"JSON RPC returned HTTP error 404","params":{"status":502},"statusCode":502}`},
		{200, `<html>`, `502 {"type":"bus.jsonRpcEmpty","message":"JSON RPC response without result or error","params":{"status":502},"statusCode":502}`},
	} {
		payload, details, failure := Service{}.Answer(&wamp.Invocation{}, c.status, []byte(c.body), 16)
		got := fmt.Sprint(jsonrpc.Value(payload), " ", MetaOf(details))
		if failure != nil {
			e := FromWAMP(failure, "m")
			got = fmt.Sprint(e.Status, " ", encode(e.Internal(true)))
		}
		if got != c.want {
			t.Errorf("%d %s:\n got %s\nwant %s", c.status, c.body, got, c.want)
		}
	}
}

func TestANestedCallDoesNotInheritItsOrigin(t *testing.T) {
	ctx := WithOrigin(context.Background(), &Origin{Procedure: "outer.call", Internal: true, Meta: raw(t, `{"auth":{"actorId":"root"}}`)})
	request, _ := Service{"shop", time.Second}.Request(&wamp.Invocation{Procedure: "shop.stop", Context: ctx})
	if request.Path != "/rpc/ports/shop/request" || strings.Contains(string(request.Body), "root") {
		t.Errorf("sent %s %s", request.Path, request.Body)
	}
}

func mustBeJSON(t *testing.T, text []byte) {
	t.Helper()
	if !json.Valid(text) {
		t.Fatalf("%s is not JSON", text)
	}
}

// FuzzRequest follows a request to a service, and checks all that is written on the way.
func FuzzRequest(f *testing.F) {
	f.Add("a/b", []byte(`{"jsonrpc":"2.0","id":0,"method":"aB","params":[1,{"forward":{"x-ut-stack":"\n"},"method":1}],"timeout":1e99,"expect":["a"]}`))
	f.Add("a%2Fb", []byte(`{"id":[],"method":7,"timeout":"1","expect":{}}`))
	f.Fuzz(func(t *testing.T, path string, body []byte) {
		name, ok := FromPath(path)
		if !ok {
			return
		}
		for _, parse := range []func([]byte, string, int) (Request, *Error){ParseExternal, ParseInternal} {
			r, refusal := parse(body, name, 64)
			if refusal != nil {
				mustBeJSON(t, r.AppendError(nil, refusal.Internal(true)))
				continue
			}
			mustBeJSON(t, r.AppendResult(nil, jsonrpc.Value(r.Payload)))
			meta := encode(r.CallMeta(r.Method, false, Forward(r.Meta.Get("forward"), func(string) string { return "" })))
			if method, _ := meta.Get("method").Text(); method != r.Method || meta.Get("forward").Get(traceIDHeader).Absent() {
				t.Fatalf("the metadata of %q is %s", r.Method, meta)
			}
			ctx := WithOrigin(context.Background(), &Origin{Procedure: r.Method, Arguments: r.Arguments, Meta: meta})
			if request, refusal := (Service{"a", time.Second}).Request(&wamp.Invocation{Procedure: r.Method, Context: ctx}); refusal == nil {
				mustBeJSON(t, request.Body)
				if headers := fmt.Sprint(request.Headers); strings.ContainsAny(headers, "\r\n") {
					t.Fatalf("the headers are %q", headers)
				}
			}
		}
	})
}

// FuzzAnswer checks that whatever a service says becomes a result or a usable error.
func FuzzAnswer(f *testing.F) {
	f.Add(200, []byte(`{"result":[{"type":"a.b","stack":"s"},{"mtid":"error"}]}`))
	f.Add(500, []byte(`{"error":{"type":"a b","statusCode":1e30,"status":"x","cause":{},"params":1}}`))
	f.Fuzz(func(t *testing.T, status int, body []byte) {
		payload, _, failure := Service{}.Answer(&wamp.Invocation{}, status, body, 64)
		if failure == nil {
			mustBeJSON(t, []byte(jsonrpc.Value(payload).String()))
			return
		}
		e := FromWAMP(failure, "m")
		shown := encode(e.Internal(true))
		mustBeJSON(t, shown.Bytes())
		if !wamp.ValidURI(e.Type, wamp.MatchExact, false) || e.Status < 400 || e.Status > 599 || !shown.Get("stack").Absent() || !shown.Get("cause").Absent() {
			t.Fatalf("the error is %d %s", e.Status, shown)
		}
	})
}
