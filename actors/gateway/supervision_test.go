package gateway

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/patchbay-router/patchbay/actors/local"
	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/protocol/rest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	patience = 30 * time.Second
	answered = `{"status":200,"body":"ok"}`
	internal = "bondy.error.bad_gateway: Internal error"
)

// rig is a gateway whose actors a test can reach. Its one server plays upstream,
// token endpoint and AWS, and holds the requests for one path until released.
type rig struct {
	*testing.T
	*Gateway
	server         *httptest.Server
	caller         *local.Client
	holding        atomic.Value
	held, release  chan struct{}
	fetches, reads atomic.Int64
}

func newRig(t *testing.T, adjust func(*config.Config)) *rig {
	r := &rig{T: t, held: make(chan struct{}, 100), release: make(chan struct{})}
	r.server = httptest.NewServer(http.HandlerFunc(r.serve))
	t.Cleanup(r.server.Close)
	for name, value := range map[string]string{
		"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy", "AWS_EC2_METADATA_DISABLED": "true", "AWS_PROFILE": "",
		"AWS_ENDPOINT_URL_SECRETS_MANAGER": r.server.URL, "AWS_CONFIG_FILE": os.DevNull, "AWS_SHARED_CREDENTIALS_FILE": os.DevNull,
	} {
		t.Setenv(name, value)
	}
	cfg, log := config.Default(), slog.New(slog.DiscardHandler)
	if adjust != nil {
		adjust(cfg)
	}
	actors := tree.New(tree.Policy{MaxRestarts: 3, Period: time.Hour, MaxBackoff: 20 * time.Millisecond}, log)
	realms := realm.NewRegistry(actors, cfg.WAMP, cfg.Limits, log)
	realms.Add("r")
	r.Gateway = New(session.NewHub(actors, realms, cfg, log), cfg.WAMP, nil)
	r.caller = local.Connect(r.hub, nil, local.Service("r", "caller"))
	t.Cleanup(func() {
		r.Close()
		actors.Stop()
	})
	return r
}

func (r *rig) serve(w http.ResponseWriter, request *http.Request) {
	_ = request.ParseForm()
	if request.URL.Path == r.holding.Load() {
		r.held <- struct{}{}
		select {
		case <-r.release:
		case <-r.Context().Done():
		}
	}
	switch request.URL.Path {
	case "/":
		r.reads.Add(1)
		fmt.Fprint(w, `{"SecretString":"{}"}`)
	case "/token":
		r.fetches.Add(1)
		fmt.Fprint(w, `{"t":"token"}`)
	default:
		fmt.Fprint(w, "ok")
	}
}

// run starts services that each have all four children and a procedure of their own name.
func (r *rig) run(names ...string) {
	var settings config.Gateway
	for _, name := range names {
		s := config.NewService(name, r.server.URL+"/api")
		s.Auth.Fetch.URL, s.Auth.Fetch.TokenPath = r.server.URL+"/token", "t"
		s.Auth.Secrets = config.SecretSource{Provider: "aws_sm", SecretID: "id", Region: "eu-north-1"}
		s.Procedures = []config.Procedure{config.NewProcedure("r", name, "POST", name)}
		settings.Services = append(settings.Services, s)
	}
	if err := r.Apply(r.Context(), settings); err != nil {
		r.Fatal(err)
	}
}

func (r *rig) awaitSecrets() {
	r.await("secrets", func() bool {
		return !slices.ContainsFunc(r.Services(), func(s ServiceStatus) bool { return s.CredentialsPending })
	})
}

func (r *rig) call(procedure string) string {
	ctx, cancel := context.WithTimeout(r.Context(), patience)
	defer cancel()
	result, err := r.caller.AwaitCall(ctx, &wamp.Call{Procedure: procedure})
	if err != nil {
		return err.Error()
	}
	return result.Kwargs.String()
}

func (r *rig) begin(procedure string) <-chan string {
	outcome := make(chan string, 1)
	go func() { outcome <- r.call(procedure) }()
	return outcome
}

func (r *rig) expect(got, want string) {
	r.Helper()
	if got != want {
		r.Errorf("got %s, want %s", got, want)
	}
}

func (r *rig) await(what string, done func() bool) {
	r.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.Fatalf("gave up waiting for %s; actors: %s", what, r.actors())
		}
	}
}

// actors lists the gateway's actors, each with a star per restart.
func (r *rig) actors() string {
	var listed []string
	for _, status := range r.hub.Tree.List(func(path string) bool { return strings.HasPrefix(path, "gateway") }) {
		listed = append(listed, strings.TrimPrefix(status.Path, "gateway/")+strings.Repeat("*", status.Restarts))
	}
	return strings.Join(listed, " ")
}

func (r *rig) crash(path string) {
	before := strings.Count(r.actors(), "*")
	r.hub.Tree.Find("gateway/" + path).Crash()
	r.await("the crash of "+path, func() bool { return strings.Count(r.actors(), "*") > before })
}

func TestNoServiceCostsNothing(t *testing.T) {
	r := newRig(t, nil)
	before := goleak.IgnoreCurrent()
	r.run()
	r.expect(r.actors(), "")
	goleak.VerifyNone(t, before)
	r.run("a")
	r.awaitSecrets()
	r.expect(r.call("a"), answered)
	r.run()
	r.await("the actors to stop", func() bool { return r.actors() == "" })
	goleak.VerifyNone(t, before)
}

func TestEachChildRestartsAloneAndLosesNothing(t *testing.T) {
	r := newRig(t, nil)
	r.holding.Store("/api/a")
	r.run("a")
	r.awaitSecrets()
	inFlight := r.begin("a")
	<-r.held
	want := "a a/callee/r a/pool a/secrets a/tokens"
	for _, child := range []string{"a/pool", "a/tokens", "a/secrets", "a/callee/r"} {
		r.crash(child)
		want = strings.Replace(want, child, child+"*", 1)
		r.expect(r.actors(), want)
	}
	callee := r.hub.Tree.Find("gateway/a/callee/r")
	r.crash("a")
	<-callee.Done()
	close(r.release)
	r.expect(<-inFlight, answered)
	r.await("new children", func() bool { return r.call("a") == answered })
	r.expect(fmt.Sprint(r.fetches.Load(), " fetch, ", r.reads.Load(), " read"), "1 fetch, 1 read")
}

func TestCrashDuringAFetchOrRead(t *testing.T) {
	r := newRig(t, nil)
	r.holding.Store("/")
	r.run("a")
	<-r.held
	r.holding.Store("/token")
	r.crash("a/secrets")
	r.awaitSecrets()
	waiting := r.begin("a")
	<-r.held
	r.holding.Store("")
	r.crash("a/tokens")
	r.expect(<-waiting, answered)
}

func TestPanicFailsOnlyItsCall(t *testing.T) {
	r := newRig(t, nil)
	r.run("a")
	r.awaitSecrets()
	e := (*r.services.Load())["a"].endpoints[0]
	working := *e
	e.request = func(*wamp.Invocation) (rest.Request, *wamp.Error) { panic("in the callee actor") }
	// Enough of them to restart the supervisor too.
	for range 10 {
		r.expect(r.call("a"), internal)
	}
	e.request = working.request
	r.await("recovery", func() bool { return r.call("a") == answered })
	e.answer = func(int, []byte, int) (wamp.Payload, *wamp.Error) { panic("in a worker") }
	r.expect(r.call("a"), internal)
	e.answer = working.answer
	r.expect(r.call("a"), answered)
	r.await("nothing pending", func() bool { return r.Services()[0].Pending == 0 })
}

func TestStalledServiceHoldsUpNoOther(t *testing.T) {
	r := newRig(t, nil)
	r.run("a", "b")
	r.awaitSecrets()
	r.hub.Tree.Find("gateway/a/callee/r").Stall(time.Hour)
	stalled := r.begin("a")
	r.await("a pending call", func() bool { return r.Services()[0].Pending == 1 })
	r.expect(r.call("b"), answered)
	r.crash("a")
	r.expect(<-stalled, internal)
}

func TestProceduresStayThroughCalleeRestarts(t *testing.T) {
	r := newRig(t, nil)
	r.run("a")
	r.awaitSecrets()
	var callers sync.WaitGroup
	var calls atomic.Int64
	ctx, stop := context.WithCancel(r.Context())
	defer callers.Wait()
	defer stop()
	for range 4 {
		callers.Go(func() {
			for ; ctx.Err() == nil; calls.Add(1) {
				// A call is dropped unstarted when the supervisor replaces its children.
				if got := r.call("a"); got != answered && got != internal {
					t.Errorf("a call ended with %s", got)
					stop()
				}
			}
		})
	}
	// The fourth crash is one too many, and restarts the whole service.
	for range 5 {
		callee := func() *tree.Ref { return r.hub.Tree.Find("gateway/a/callee/r") }
		r.await("the callee", func() bool { return callee() != nil })
		callee().Crash()
		before := calls.Load()
		r.await("more calls", func() bool { return calls.Load() > before+20 && r.call("a") == answered || t.Failed() })
	}
	r.await("the service's restart", func() bool { return strings.HasPrefix(r.actors(), "a* ") })
}

func TestLostSessionRegistersAgain(t *testing.T) {
	r := newRig(t, nil)
	r.holding.Store("/api/a")
	r.run("a")
	r.awaitSecrets()
	inFlight := r.begin("a")
	<-r.held
	r.holding.Store("")
	id := (*r.services.Load())["a"].callees["r"].link.Load().client.Session().ID()
	r.hub.Tree.Find(fmt.Sprint("session/", id)).Crash()
	if got := <-inFlight; !strings.HasPrefix(got, wamp.ErrCanceled) {
		t.Errorf("the call in flight ended with %s", got)
	}
	r.await("a new session", func() bool { return r.call("a") == answered })
	r.await("the request to be aborted", func() bool { return r.Services()[0].BusyConnections == 0 })
}

func TestRegistersWithRevocationOff(t *testing.T) {
	r := newRig(t, func(cfg *config.Config) { cfg.WAMP.Dealer.RegistrationRevocation = false })
	r.run("a")
	r.awaitSecrets()
	r.expect(r.call("a"), answered)
}
