package chaosrun

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/adminapi"
	"github.com/patchbay-router/patchbay/internal/chaosrun/lab"
)

const servicePath = "gateway/" + lab.TokenService

func gatewayActor(f fault) string {
	return servicePath + pick(f, "/pool", "/tokens", "/secrets", "/callee/"+lab.Realm)
}

// upset injects a fault that must cost no call. It recovers when the service answers one.
func (r *run) upset(ctx context.Context, f fault, inject func(*lab.Node) (time.Time, error)) (time.Time, error) {
	service := f.service()
	from, err := inject(r.lab.Nodes[f.node])
	if err != nil {
		return from, err
	}
	return from, r.probes[f.node].reachService(ctx, service)
}

// disable is upset for a fault that may fail the service's calls until it has recovered.
func (r *run) disable(ctx context.Context, f fault, inject func(*lab.Node) (time.Time, error)) (time.Time, error) {
	defer r.ledger.Break(serviceOf(r.lab.Nodes[f.node], f.service())).End()
	return r.upset(ctx, f, inject)
}

func (f fault) service() string {
	if f.scope == theKeyService {
		return lab.KeyService
	}
	return lab.TokenService
}

func (r *run) crashGatewayActor(ctx context.Context, f fault) (time.Time, error) {
	return r.upset(ctx, f, func(n *lab.Node) (time.Time, error) { return crash(ctx, n, gatewayActor(f)) })
}

func (r *run) stallGatewayActor(ctx context.Context, f fault) (time.Time, error) {
	return r.upset(ctx, f, func(n *lab.Node) (time.Time, error) {
		err := stall(ctx, n.Admin(), gatewayActor(f), f.length)
		return time.Now(), err
	})
}

// restartService returns once fail has had the service's supervisor replace its children.
// The old ones serve on through its backoff, so one is told from its successor by a
// message left waiting in its mailbox.
func (r *run) restartService(ctx context.Context, f fault, fail func(*lab.Node) (time.Time, error)) (time.Time, error) {
	const marked = servicePath + "/secrets"
	return r.disable(ctx, f, func(n *lab.Node) (failed time.Time, err error) {
		err = inTurn(
			func() error { _, err := awaitActor(ctx, n, marked, exists); return err },
			func() error { return n.Admin().Stall(ctx, marked, r.waitLimit()) },
			func() error { return n.Admin().Crash(ctx, marked) },
			func() (err error) { failed, err = fail(n); return err },
			func() error {
				_, err := awaitActor(ctx, n, marked, func(a tree.Status) bool { return a.Mailbox == 0 })
				return err
			},
		)
		return failed, err
	})
}

func (r *run) crashService(ctx context.Context, f fault) (time.Time, error) {
	return r.restartService(ctx, f, func(n *lab.Node) (time.Time, error) { return crash(ctx, n, servicePath) })
}

// escalate crashes an actor until its supervisor gives up and is restarted itself.
func (r *run) escalate(ctx context.Context, f fault) (time.Time, error) {
	const most = 30
	child := servicePath + pick(f, "/pool", "/tokens", "/callee/"+lab.Realm)
	return r.restartService(ctx, f, func(n *lab.Node) (last time.Time, err error) {
		before, err := awaitActor(ctx, n, servicePath, exists)
		for after, crashes := before, 0; err == nil && after.Restarts == before.Restarts; crashes++ {
			if crashes == most {
				return last, fmt.Errorf("%s was not restarted for %d failures of %s", servicePath, most, child)
			}
			last = time.Now()
			if err = crashUnlessReplaced(ctx, n, child, before); err == nil {
				after, err = awaitActor(ctx, n, servicePath, exists)
			}
		}
		return last, err
	})
}

// crashUnlessReplaced allows for a crash that is never received, since the failure
// before it has reached the supervisor meanwhile.
func crashUnlessReplaced(ctx context.Context, n *lab.Node, child string, supervisor tree.Status) error {
	before, err := awaitActor(ctx, n, child, exists)
	if err == nil {
		err = n.Admin().Crash(ctx, child)
	}
	if err != nil && !isNotFound(err) {
		return err
	}
	_, err = awaitAny(ctx, n, "a restart of "+child, func(a tree.Status) bool {
		return a.Path == child && a.Restarts > before.Restarts || a.Path == supervisor.Path && a.Restarts > supervisor.Restarts
	})
	return err
}

func (r *run) crashGatewaySession(ctx context.Context, f fault) (time.Time, error) {
	return r.disable(ctx, f, func(n *lab.Node) (time.Time, error) {
		began := time.Now()
		// After a reload there are two for a moment, and either may end by itself.
		doomed, err := n.Admin().Sessions(ctx)
		if doomed = slices.DeleteFunc(doomed, func(s adminapi.Session) bool { return s.AuthID != servicePath }); len(doomed) == 0 {
			return began, errors.Join(err, errors.New("the service has no session"))
		}
		for _, s := range doomed {
			if err := n.Admin().Crash(ctx, sessionPath(s.ID)); err != nil && !isNotFound(err) {
				return began, err
			}
		}
		return began, nil
	})
}

// disturb puts a fault on the service's requests, does what provokes them, and waits for its end.
func disturb(ctx context.Context, n *lab.Node, f fault, disturbance adminapi.Fault, provoke func()) (time.Time, error) {
	disturbance.Service, disturbance.Duration = f.service(), adminapi.Duration(f.length)
	if err := n.Admin().Fault(ctx, disturbance); err != nil {
		return time.Time{}, err
	}
	provoke()
	err := lab.Sleep(ctx, f.length)
	return time.Now(), err
}

func delay(f fault, requests string) adminapi.Fault {
	return adminapi.Fault{Requests: requests, Delay: adminapi.Duration(f.length / 2)}
}

func failure(f fault, requests string) adminapi.Fault {
	chosen := pick(f, adminapi.Fault{Fail: true}, adminapi.Fault{Status: http.StatusServiceUnavailable}, adminapi.Fault{Fail: true, Ratio: 0.5})
	chosen.Requests = requests
	return chosen
}

func (r *run) delayUpstream(ctx context.Context, f fault) (time.Time, error) {
	return r.upset(ctx, f, func(n *lab.Node) (time.Time, error) { return disturb(ctx, n, f, delay(f, "upstream"), func() {}) })
}

func (r *run) failUpstream(ctx context.Context, f fault) (time.Time, error) {
	return r.disable(ctx, f, func(n *lab.Node) (time.Time, error) { return disturb(ctx, n, f, failure(f, "upstream"), func() {}) })
}

func (r *run) delayToken(ctx context.Context, f fault) (time.Time, error) {
	return r.upset(ctx, f, func(n *lab.Node) (time.Time, error) {
		return disturb(ctx, n, f, delay(f, "token"), n.Mocks.RevokeToken)
	})
}

func (r *run) failToken(ctx context.Context, f fault) (time.Time, error) {
	return r.disable(ctx, f, func(n *lab.Node) (time.Time, error) {
		return disturb(ctx, n, f, failure(f, "token"), n.Mocks.RevokeToken)
	})
}

func (r *run) delaySecret(ctx context.Context, f fault) (time.Time, error) {
	return r.disable(ctx, f, func(n *lab.Node) (time.Time, error) { return disturb(ctx, n, f, delay(f, "secret"), n.Mocks.RotateKey) })
}

func (r *run) failSecret(ctx context.Context, f fault) (time.Time, error) {
	return r.disable(ctx, f, func(n *lab.Node) (time.Time, error) {
		return disturb(ctx, n, f, failure(f, "secret"), n.Mocks.RotateKey)
	})
}

func (r *run) reload(ctx context.Context, f fault) (time.Time, error) {
	return r.upset(ctx, f, func(n *lab.Node) (time.Time, error) {
		if err := n.Revise(); err != nil {
			return time.Time{}, err
		}
		began := time.Now()
		done, err := n.Admin().Reload(ctx)
		// One key of the service has changed, and the security file.
		if err == nil && (len(done.Applied) != 2 || len(done.NeedsRestart) > 0) {
			err = fmt.Errorf("the reload applied %q and left %q", done.Applied, done.NeedsRestart)
		}
		return began, err
	})
}

func (r *run) reloadBroken(ctx context.Context, f fault) (time.Time, error) {
	return r.upset(ctx, f, func(n *lab.Node) (time.Time, error) {
		if err := n.Spoil(); err != nil {
			return time.Time{}, err
		}
		began := time.Now()
		_, err := n.Admin().Reload(ctx)
		if refusal, ok := errors.AsType[*adminapi.Problem](err); !ok || refusal.Status != http.StatusUnprocessableEntity {
			return began, errors.Join(err, errors.New("a broken file was not refused"))
		}
		return began, n.Revise() // for a restart to read
	})
}
