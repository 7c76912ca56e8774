package gateway_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/actors/gateway"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func (r *rig) apply(services ...config.Service) error {
	return r.router.Gateway().Apply(r.Context(), config.Gateway{Services: services})
}

func (r *rig) reload(services ...config.Service) {
	r.Helper()
	if done, err := r.router.Reload(configure(r.T, services...)); err != nil || len(done.Warnings) > 0 {
		r.Fatal(err, done.Warnings)
	}
}

func TestReplacingServices(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	api := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "/slow") {
			<-release
		}
		fmt.Fprint(w, r.URL.Path)
	})
	login := issuer(t, "")
	kept := fetching(service("kept", serve(t, answerTokenNumber).URL), login.URL)
	r := start(t, kept, service("moved", api.URL+"/old"), service("removed", api.URL))
	r.expect("kept.get", at("a"), withToken(1))
	moving, removing := r.begin("moved.get", at("slow")), r.begin("removed.get", at("slow"))
	r.await("two requests", func() bool { return api.hits.Load() == 2 })

	broken := service("broken", api.URL)
	broken.Procedures[0].SchemaFile = writeFile(t, "schema.json", []byte("{"))
	if err := r.apply(broken); err == nil || !strings.Contains(err.Error(), "rpc_gateway.services.broken.procedures") {
		t.Errorf("a broken schema gave %v", err)
	}
	r.expect("removed.get", at("a"), `{"status":200,"body":"/a"}`)

	if err := r.apply(kept, service("moved", api.URL+"/new"), service("added", api.URL)); err != nil {
		t.Error(err)
	}
	r.expect("kept.get", at("a"), withToken(1))
	r.expect("moved.get", at("a"), `{"status":200,"body":"/new/a"}`)
	r.expect("added.get", at("a"), `{"status":200,"body":"/a"}`)
	r.expect("removed.get", at("a"), "wamp.error.no_such_procedure null")
	close(release)
	equal(t, "call to a replaced service", routertest.Within(t, moving), `{"status":200,"body":"/old/slow"}`)
	equal(t, "call to a removed service", routertest.Within(t, removing), `{"status":200,"body":"/slow"}`)
}

func TestCallsThroughReloadsAreAllAnswered(t *testing.T) {
	t.Parallel()
	s := service("s", serve(t, nothing).URL)
	r := start(t, s)
	var callers sync.WaitGroup
	var calls atomic.Int64
	ctx, stop := context.WithCancel(r.Context())
	defer callers.Wait()
	defer stop()
	for range 4 {
		client := r.connect(wamp.JSON)
		callers.Go(func() {
			for ; ctx.Err() == nil; calls.Add(1) {
				if got := r.callWith(r.Context(), client, "s.post", nil, at("a")); got != empty {
					t.Errorf("call %d: %s", calls.Load(), got)
					stop()
				}
			}
		})
	}
	progress := func() {
		before := calls.Load()
		r.await("more calls", func() bool { return calls.Load() > before+8 || t.Failed() })
	}
	for i := range 30 {
		// Every other reload also moves the procedures to a service of another name.
		s.Retries, s.Name = i, fmt.Sprint("s", i/2)
		r.reload(s)
		progress()
	}
}

func TestReplacedServiceKeepsItsSecret(t *testing.T) {
	t.Parallel()
	s := staticKey(service("s", serve(t, answerTokenNumber).URL))
	vault.put(s, `{"key":"MARK-token-1"}`)
	r := start(t, s)
	r.awaitSecret()
	vault.put(s, "unreadable")
	s.Retries++
	if err := r.apply(s); err != nil {
		t.Fatal(err)
	}
	r.expect("s.get", at("a"), withToken(1))
}

func TestInjectedFaults(t *testing.T) {
	t.Parallel()
	api := serve(t, nothing)
	s := fetching(service("s", api.URL), issuer(t, "").URL)
	s.Retries = 0
	r := start(t, s)
	inject := func(into gateway.Requests, fault gateway.Fault) {
		r.router.Gateway().SetFaultHook(func(_ string, kind gateway.Requests) gateway.Fault {
			if kind == into {
				return fault
			}
			return gateway.Fault{}
		})
	}
	inject(gateway.TokenRequests, gateway.Fault{Fail: true})
	r.expect("s.get", at("a"), noToken)
	inject(gateway.UpstreamRequests, gateway.Fault{Fail: true})
	r.expect("s.get", at("a"), connectionFailed)
	inject(gateway.UpstreamRequests, gateway.Fault{Status: 503, Delay: 50 * time.Millisecond})
	began := time.Now()
	r.expect("s.get", at("a"), `bondy.error.bad_gateway {"status":503,"body":""}`)
	equal(t, "delayed", time.Since(began) >= 50*time.Millisecond, true)
	r.router.Gateway().SetFaultHook(nil)
	r.expect("s.get", at("a"), empty)
	equal(t, "requests", api.hits.Load(), 1)

	inject(gateway.SecretRequests, gateway.Fault{Fail: true})
	secretive := staticKey(service("s", api.URL))
	vault.put(secretive, `{"key":"MARK-key"}`)
	if err := r.apply(secretive); err != nil {
		t.Fatal(err)
	}
	r.await("a failed read", func() bool { return r.status().SecretFailures == 1 })
}
