package jsonrpc_test

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

// bench is a service of routes that misbehave on request, and that record what ran.
type bench struct {
	*patchbay.Service
	// entered hears of each call of lab.wait, and ended of why it returned.
	entered chan struct{}
	ended   chan error
	release chan struct{}
	tries   atomic.Int64

	mu    sync.Mutex
	marks []string
}

type labOrder struct {
	SKU  string  `json:"sku"`
	Qty  int     `json:"qty"`
	Note *string `json:"note"`
	Box  struct {
		Size int `json:"size"`
	} `json:"box,omitzero"`
}

type labMark struct {
	Name string `json:"name"`
}

func newBench() *bench {
	b := &bench{
		Service: patchbay.NewService("lab").Allow("*", patchbay.Guest),
		entered: make(chan struct{}, 1024), ended: make(chan error, 1024), release: make(chan struct{}),
	}
	s := b.Service
	patchbay.Route(s, "echo", func(_ context.Context, p json.RawMessage) (json.RawMessage, error) { return p, nil })
	patchbay.Route(s, "sum", func(_ context.Context, terms []int) (sum int, _ error) {
		for _, term := range terms {
			sum += term
		}
		return sum, nil
	})
	patchbay.Route(s, "order", func(_ context.Context, o labOrder) (labOrder, error) { return o, nil }).
		Describe("Place an order").
		Schema(`{"properties":{"qty":{"type":"integer","minimum":1},"box":{"properties":{"size":{"maximum":9}}}}}`).
		Validate(func(o *labOrder) error {
			if o.SKU = strings.ToUpper(o.SKU); o.SKU == "BOOM" {
				panic("the validator broke")
			} else if o.SKU == "X" {
				return errors.New("X is not sold")
			}
			return nil
		})
	patchbay.Route(s, "mark", func(_ context.Context, m labMark) (string, error) {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.marks = append(b.marks, m.Name)
		return m.Name, nil
	})
	patchbay.Route(s, "wait", func(ctx context.Context, _ struct{}) (string, error) {
		b.entered <- struct{}{}
		select {
		case <-b.release:
		case <-ctx.Done():
		}
		b.ended <- ctx.Err()
		return "released", ctx.Err()
	})
	patchbay.Route(s, "left", func(ctx context.Context, _ struct{}) (float64, error) {
		deadline, _ := ctx.Deadline()
		return time.Until(deadline).Seconds(), nil
	})
	patchbay.Route(s, "refuse", func(context.Context, struct{}) (int, error) {
		b.tries.Add(1)
		return 0, &patchbay.Error{Code: 409, Message: "taken", Data: map[string]any{"by": "ada"}}
	})
	patchbay.Route(s, "break", func(context.Context, struct{}) (int, error) { return 0, errors.New("the disk is on fire") })
	patchbay.Route(s, "panic", func(context.Context, struct{}) (int, error) { panic("the disk is on fire") })
	patchbay.Route(s, "flaky", func(_ context.Context, p struct{ Until int64 }) (int64, error) {
		if tries := b.tries.Add(1); tries >= p.Until {
			return tries, nil
		}
		return 0, &net.OpError{Op: "dial", Err: errors.New("refused")}
	})
	patchbay.Route(s, "cid", func(ctx context.Context, _ struct{}) (string, error) { return patchbay.CorrelationID(ctx), nil })
	patchbay.Route(s, "probe", func(context.Context, struct{}) (bool, error) { return true, nil }).DebugOnly()
	return b
}

func (b *bench) ran() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return strings.Join(b.marks, " ")
}

const clubPassword = "tide-s3cr3t"

// clubFile closes the realm. Guests may call lab.* and desk.*, and users vault.* too.
const clubFile = `[{"uri":"` + routertest.Realm + `","authmethods":["anonymous","password","ticket"],
 "groups":[{"name":"user"},{"name":"admin"},{"name":"system"}],
 "users":[{"username":"ada","password":"` + clubPassword + `","groups":["user"]},
  {"username":"bob","password":"` + clubPassword + `","groups":["admin","user"]},
  {"username":"cyd","password":"` + clubPassword + `","groups":["user"],"meta":{"permissions":["desk.admin"]}},
  {"username":"root","password":"` + clubPassword + `","groups":["system"]}],
 "sources":[{"usernames":["anonymous"],"authmethod":"anonymous"},{"usernames":"all","authmethod":"password"},{"usernames":"all","authmethod":"ticket"}],
 "grants":[{"roles":"all","permissions":["wamp.call"],"uri":"lab.","match":"prefix"},
  {"roles":"all","permissions":["wamp.call"],"uri":"desk.","match":"prefix"},
  {"roles":["user"],"permissions":["wamp.call"],"uri":"vault.","match":"prefix"},
  {"roles":["user"],"permissions":["wamp.call","bondy.issue"],"uri":"bondy.ticket.","match":"prefix"}]}]`

func clubRealms(t testing.TB, replacements ...string) []auth.Realm {
	t.Helper()
	realms, problems := auth.ParseRealms([]byte(strings.NewReplacer(replacements...).Replace(clubFile)), auth.SpecRules{})
	if realms == nil {
		t.Fatal(problems)
	}
	return realms
}

// startClub starts a closed realm with the services desk and vault.
func startClub(t testing.TB, adjust func(*config.Config), more ...*patchbay.Service) *rig {
	t.Helper()
	who := func(ctx context.Context, _ struct{}) (string, error) { return patchbay.UserID(ctx), nil }
	desk := patchbay.NewService("desk").Allow("*", patchbay.Guest).
		Allow("user", patchbay.User).Allow("admin", patchbay.Admin).Allow("sys*", patchbay.System)
	for _, name := range []string{"who", "user", "admin", "system"} {
		patchbay.Route(desk, name, who)
	}
	patchbay.Route(desk, "set", func(ctx context.Context, values map[string]string) (_ bool, err error) {
		for key, value := range values {
			err = errors.Join(err, patchbay.SessionOf(ctx).Set(key, value))
		}
		return true, err
	})
	patchbay.Route(desk, "get", func(ctx context.Context, key labMark) (value string, err error) {
		_, err = patchbay.SessionOf(ctx).Get(key.Name, &value)
		return value, err
	})
	patchbay.Route(desk, "enter", func(ctx context.Context, as labMark) (bool, error) {
		return true, patchbay.SessionOf(ctx).LogIn(as.Name, "user", "desk.admin")
	})
	vault := patchbay.NewService("vault").Allow("*", patchbay.Guest)
	patchbay.Route(vault, "open", who)
	return startRig(t, func(cfg *config.Config) {
		if cfg.Realms = clubRealms(t); adjust != nil {
			adjust(cfg)
		}
	}, append(more, desk, vault)...)
}

func basicAs(user string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"+clubPassword))
}

// compact is a call in the compact form, and answered and failedWith are patterns of its answer.
func compact(method, params string) string {
	return `{"method":"` + method + `","params":` + params + `}`
}

func answered(result string) string { return `{"id":0,"result":` + result + `}` }

func failedWith(errorType string) string { return `{"id":"*","error":` + errorOf(errorType) + `}` }

func errorOf(errorType string) string {
	return `{"code":"*","message":"*","data":{"type":"` + errorType + `","...":0}}`
}

// result decodes the result of a lone call.
func (p reply) result(into any) {
	p.t.Helper()
	var response struct{ Result json.RawMessage }
	if err := errors.Join(json.Unmarshal([]byte(p.Body), &response), json.Unmarshal(response.Result, into)); err != nil {
		p.t.Fatalf("no result in %.500s: %v", p.Body, err)
	}
}
