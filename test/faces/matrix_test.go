package faces_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// The faces, as the table in docs/faces.md names them.
const (
	faceWAMP     = "WAMP"
	facePublic   = "JSON-RPC"
	faceExternal = "ut-bus, external"
	faceInternal = "ut-bus, internal"
	faceBus      = "Event bus"
	faceGo       = "Go"
	faceREST     = "REST API"
	facePorts    = "Ports service"
)

// outcome is how a call ended, in terms that every face has.
type outcome struct {
	value string
	failure
}

type failure struct {
	// uri is "" on a face that has no name for an error.
	uri     string
	code    int
	message string
}

// source is a client that calls and, unless publish is nil, publishes. Values are JSON.
type source struct {
	call    func(procedure, value string) outcome
	publish func(topic, value string)
	// nameless says that its errors have no URI, and missing is the code of an unknown procedure.
	nameless bool
	missing  int
}

// sink serves <name>.echo and <name>.fail and, unless events is nil, subscribes to <name>.news.
type sink struct {
	events <-chan string
	fails  failure
	// wrap is set for a callee that takes only objects, and says what becomes of one.
	wrap string
}

var sources = []struct {
	face, wire string
	connect    func(*rig) source
}{
	{faceWAMP, "websocket", wampSource("websocket")},
	{faceWAMP, "rawsocket", wampSource("rawsocket")},
	{faceWAMP, "longpoll", wampSource("longpoll")},
	{faceWAMP, "sse", wampSource("sse")},
	{facePublic, "post", publicPostSource},
	{facePublic, "websocket", publicSocketSource},
	{faceExternal, "post", externalSource},
	{faceInternal, "post", internalSource},
	{faceBus, "legacy_tcp", legacySource((*rig).framed)},
	{faceBus, "legacy_sockjs", legacySource(func(r *rig) *bus { return r.sockJS() })},
	{faceBus, "rpc_websocket", rpcSocketSource},
	{faceBus, "rpc_post", rpcPostSource},
	{faceBus, "verb_tcp", verbSource},
	{faceGo, "embedded", goSource},
}

var sinks = []struct {
	face, name string
	serve      func(r *rig, name string) sink
}{
	{faceWAMP, "websocket", wampSink},
	{faceWAMP, "rawsocket", wampSink},
	{faceWAMP, "longpoll", wampSink},
	{faceWAMP, "sse", wampSink},
	{faceBus, "legacy_tcp", legacySink((*rig).framed)},
	{faceBus, "legacy_sockjs", legacySink(func(r *rig) *bus { return r.sockJS() })},
	{faceBus, "rpc_websocket", rpcSocketSink},
	{faceBus, "rpc_post", rpcPostSink},
	{faceBus, "verb_tcp", verbSink},
	{faceGo, "embedded", goSink},
	{faceREST, "rest", restSink},
	{facePorts, "shop", portsSink},
}

// values are compared digit by digit, so one has more of them than a float holds.
var values = []string{
	`{"sku":"A7 \"é\" 😀\n","big":9007199254740993,"price":-1.5,"tags":[true,null,{"deep":[]}]}`,
	`[1,"two",[3]]`, `"text"`, `0`, `false`, `null`,
}

func canonical(t *testing.T, value string) string {
	t.Helper()
	return wamp.Encode(wamp.JSON, parseJSON(t, value).Decode()).String()
}

// TestEveryFaceReachesEveryOther also holds the table in the manual to what it has shown.
func TestEveryFaceReachesEveryOther(t *testing.T) {
	t.Parallel()
	r := start(t, configure(t, permitAll+upstreams(t)+"jsonrpc.realm = realm1\njsonrpc.internal.enabled = on\n", openRealm))
	served := make([]sink, len(sinks))
	for i, s := range sinks {
		served[i] = s.serve(r, s.name)
	}
	var shown table
	for _, from := range sources {
		passed := t.Run(from.face+" by "+from.wire, func(t *testing.T) {
			client := from.connect(r.in(t))
			if got := client.call("nobody.home", "{}"); got.code != client.missing || got.message == "" {
				t.Errorf("an unknown procedure gives %+v, want code %d", got, client.missing)
			}
			for i, to := range sinks {
				checkCalls(t, client, to.name, served[i])
				shown.note(from.face, to.face, "calls")
				if client.publish != nil && served[i].events != nil {
					checkEvents(t, client, to.name, served[i])
					shown.note(from.face, to.face, "events")
				}
			}
		})
		if !passed {
			return // the callees may be out of step, and every later wait would be a long one
		}
	}
	for _, page := range []string{"README.md", "docs/faces.md"} {
		manual, err := os.ReadFile("../../" + page)
		routertest.Must(t, err)
		if !strings.Contains(string(manual), shown.String()) {
			t.Errorf("%s lacks this table:\n%s", page, &shown)
		}
	}
}

func checkCalls(t *testing.T, client source, name string, callee sink) {
	t.Helper()
	for i, value := range values {
		want := value
		if callee.wrap != "" && i > 0 {
			break
		} else if callee.wrap != "" {
			want = fmt.Sprintf(callee.wrap, value)
		}
		if got := client.call(name+".echo", value); got.failure != (failure{}) || canonical(t, got.value) != canonical(t, want) {
			t.Errorf("%s.echo gave %+v, want %s", name, got, want)
		}
	}
	want := callee.fails
	if client.nameless {
		want.uri = ""
	}
	if got := client.call(name+".fail", values[0]); got.failure != want {
		t.Errorf("%s.fail gave %+v, want %+v", name, got, want)
	}
}

func checkEvents(t *testing.T, client source, name string, subscriber sink) {
	t.Helper()
	for _, value := range values {
		client.publish(name+".news", value)
		if got := routertest.Within(t, subscriber.events); canonical(t, got) != canonical(t, value) {
			t.Errorf("%s.news brought %s, want %s", name, got, value)
		}
	}
}

// table records what has passed from one face to another.
type table struct {
	rows, columns []string
	cells         map[[2]string][]string
}

func (t *table) note(from, to, what string) {
	add := func(list []string, item string) []string {
		if slices.Contains(list, item) {
			return list
		}
		return append(list, item)
	}
	if t.cells == nil {
		t.cells = map[[2]string][]string{}
	}
	cell := [2]string{from, to}
	t.rows, t.columns, t.cells[cell] = add(t.rows, from), add(t.columns, to), add(t.cells[cell], what)
}

func (t *table) String() string {
	text := "| From ↓ to → | " + strings.Join(t.columns, " | ") + " |\n|---" + strings.Repeat("|---", len(t.columns)) + "|\n"
	for _, from := range t.rows {
		text += "| " + from + " |"
		for _, to := range t.columns {
			text += " " + strings.Join(t.cells[[2]string{from, to}], ", ") + " |"
		}
		text += "\n"
	}
	return text
}
