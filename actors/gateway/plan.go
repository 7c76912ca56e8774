package gateway

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"time"

	"github.com/patchbay-router/patchbay/actors/gateway/internal/credentials"
	"github.com/patchbay-router/patchbay/actors/gateway/internal/pool"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc/subject"
	"github.com/patchbay-router/patchbay/internal/protocol/rest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// plan is a service's configuration with its files read and checked.
type plan struct {
	config.Service
	endpoints []*endpoint
	listing   Listing
	tls       *tls.Config
	vars      credentials.Vars
	// access is nil if it depends on a secret.
	access *access
	files  sources
}

// endpoint is one registration, and how its calls cross to HTTP and back.
type endpoint struct {
	realm, uri string
	match      wamp.Match
	validates  bool
	request    func(*wamp.Invocation) (rest.Request, *wamp.Error)
	// answer must not keep body.
	answer func(status int, body []byte, maxDepth int) (wamp.Payload, *wamp.Error)
	// ports, if set, answers in its place.
	ports *subject.Service
}

func planAll(settings config.Gateway, strictURIs bool) ([]*plan, error) {
	if len(settings.Services) == 0 {
		return nil, nil
	}
	shared := sources{}
	authorities, err := loadAuthorities(settings.CACertFile, shared)
	if err != nil {
		return nil, fmt.Errorf("cert_manager.cacertfile: %w", err)
	}
	var plans []*plan
	owners := map[[2]string]string{}
	for _, service := range settings.Services {
		p, err := newPlan(service, authorities, maps.Clone(shared), strictURIs)
		if err != nil {
			return nil, err
		}
		for _, e := range p.endpoints {
			key := [2]string{e.realm, e.uri}
			if owner, taken := owners[key]; taken {
				return nil, fmt.Errorf("rpc_gateway.services.%s: %s is already declared in realm %s by the service %s", p.Name, e.uri, e.realm, owner)
			}
			owners[key] = p.Name
		}
		plans = append(plans, p)
	}
	return plans, nil
}

func newPlan(service config.Service, authorities *x509.CertPool, files sources, strictURIs bool) (p *plan, err error) {
	p = &plan{Service: service, files: files, listing: Listing{Service: service.Name}, vars: credentials.Vars{}, tls: &tls.Config{
		RootCAs: authorities, InsecureSkipVerify: !service.VerifyTLS, ClientSessionCache: tls.NewLRUClientSessionCache(0),
	}}
	if err := p.listEndpoints(strictURIs); err != nil {
		return nil, err
	}
	for name, value := range service.Auth.Vars {
		p.vars[name] = value.Reveal()
	}
	if service.Auth.Apply.Placement == "header" && (!rest.ValidHeaderName(service.Auth.Apply.Name) || rest.ReservedHeader(service.Auth.Apply.Name)) {
		return nil, fmt.Errorf("rpc_gateway.services.%s.auth.apply.name: %q cannot be the token's header", service.Name, service.Auth.Apply.Name)
	}
	if service.Auth.Secrets.Provider == "" {
		if p.access, err = p.resolve(nil); err != nil {
			return nil, fmt.Errorf("rpc_gateway.services.%s.%w", service.Name, err)
		}
	}
	return p, nil
}

func (p *plan) listEndpoints(strictURIs bool) error {
	p.addPorts()
	err := p.listRoutes(strictURIs)
	for _, route := range p.listing.Routes {
		p.endpoints = append(p.endpoints, &endpoint{
			realm: route.Realm, uri: route.URI, answer: rest.Answer, validates: route.Validate != nil,
			request: func(call *wamp.Invocation) (rest.Request, *wamp.Error) {
				return route.Build(call.Details, call.Payload)
			},
		})
	}
	return err
}

func (p *plan) same(other *plan) bool {
	return maps.Equal(p.files, other.files) && reflect.DeepEqual(p.Service, other.Service)
}

// loadAuthorities returns nil, which means the system's, if there is no file.
func loadAuthorities(file string, files sources) (*x509.CertPool, error) {
	if file == "" {
		return nil, nil
	}
	text, err := files.read(file)
	if err != nil {
		return nil, err
	}
	authorities, err := x509.SystemCertPool()
	if err != nil {
		authorities = x509.NewCertPool()
	}
	if !authorities.AppendCertsFromPEM(text) {
		return nil, errors.New(file + " holds no PEM certificate")
	}
	return authorities, nil
}

// access is what follows from a service's variables. Nobody changes it.
type access struct {
	// vars includes secret, which is nil unless one was read.
	vars, secret credentials.Vars
	base         pool.URL
	// key is the static API key, if there is one.
	key *credentials.Token
}

// resolve applies the variables of the service's secret, if any.
func (p *plan) resolve(secret credentials.Vars) (a *access, err error) {
	a = &access{vars: p.vars.With(secret), secret: secret}
	if a.base, err = pool.ParseURL(a.vars.Expand(p.BaseURL)); err != nil {
		return nil, fmt.Errorf("base_url: %w", err)
	}
	if p.Auth.Fetch.URL != "" {
		_, _, err = credentials.TokenRequest(p.Auth.Fetch, a.vars)
	} else if key, set := a.vars["token"]; set {
		if a.key, err = credentials.NewToken(key, p.Auth.Apply, a.vars); err != nil {
			err = fmt.Errorf("auth.vars.token: %w", err)
		}
	}
	return a, err
}

// retryWait is the wait before the nth retry.
func retryWait(n int) time.Duration { return 300 * time.Millisecond << min(n-1, 10) }

// budget is the longest that a call can take, which replaces wamp.call_timeout.
func (p *plan) budget() time.Duration {
	const longest = 365 * 24 * time.Hour
	attempts := float64(p.Retries) + 1
	if p.Pool.FollowRedirect {
		attempts += float64(p.Pool.MaxRedirects)
	}
	round := p.fetchTimeout().Seconds() + attempts*(p.Pool.CheckoutTimeout.Seconds()+2*p.Timeout.Seconds())
	for n := 1; n <= p.Retries && round < longest.Seconds(); n++ {
		round += retryWait(n).Seconds()
	}
	// A rejected token earns a second round.
	return time.Duration(min(2*round, longest.Seconds()) * float64(time.Second))
}

func (p *plan) fetchTimeout() time.Duration {
	const day = 24 * time.Hour
	// The extra second lets the pool report its own, more exact, timeout first.
	return min(p.Pool.CheckoutTimeout, day) + min(p.Pool.ConnectTimeout, day) + min(p.Pool.ReceiveTimeout, day) + time.Second
}
