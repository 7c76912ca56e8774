package config

import (
	"time"

	"github.com/patchbay-router/patchbay/config/internal/schema"
)

// Gateway holds the HTTP services that answer WAMP calls.
type Gateway struct {
	// CACertFile holds extra authorities for upstream TLS; it may be empty.
	CACertFile string
	Services   []Service
}

// Service is one upstream API. Start from NewService.
type Service struct {
	Name string
	// BaseURL may hold {{variables}} from Auth.Vars.
	BaseURL string
	// Protocol is "rest" or "ports". Subject and Realm belong to "ports".
	Protocol, Subject, Realm string
	// AuthMod can only be "generic".
	AuthMod string
	// Timeout applies to each attempt.
	Timeout    time.Duration
	Retries    int
	VerifyTLS  bool
	Pool       Pool
	Auth       ServiceAuth
	OpenAPI    OpenAPI
	Procedures []Procedure

	CircuitBreaker CircuitBreaker
	RateLimit      CallRate
}

// CircuitBreaker refuses calls to a service that keeps failing.
type CircuitBreaker struct {
	// Failures of 0 turns it off.
	Failures int
	Cooldown time.Duration
}

// CallRate limits the calls that a service gets from one router.
type CallRate struct {
	// Calls of 0 turns it off. Burst of 0 means Calls.
	Calls, Burst int
	Period       time.Duration
}

// Pool governs a service's connections.
type Pool struct {
	Size            int
	CheckoutTimeout time.Duration
	// MaxPending and MaxPendingSize bound the calls accepted and not yet answered.
	MaxPending, MaxPendingSize int
	// ConnectTimeout and ReceiveTimeout govern token requests only.
	ConnectTimeout, ReceiveTimeout time.Duration
	// IdleTimeout may be Infinity.
	IdleTimeout    time.Duration
	FollowRedirect bool
	MaxRedirects   int
	HealthCheck    HealthCheck
}

// HealthCheck probes a service with HEAD.
type HealthCheck struct {
	Enabled bool
	Path    string
	Timeout time.Duration
}

// Procedure maps one WAMP procedure to one HTTP request. Start from NewProcedure.
type Procedure struct {
	Name  string
	URI   string
	Realm string
	// Method is in capitals, as on the wire.
	Method string
	Path   string
	// SchemaFile is a JSON Schema for the kwargs; it may be empty.
	SchemaFile string
}

// OpenAPI registers a procedure per operation of a document, if File is set.
type OpenAPI struct {
	File, Realm, Prefix string
}

// ServiceAuth says how a service's token is obtained and sent.
type ServiceAuth struct {
	Fetch   TokenFetch
	Apply   TokenPlacement
	Cache   TokenCache
	Vars    map[string]Secret
	Secrets SecretSource
}

// TokenFetch describes the token request. An empty URL means there is none.
type TokenFetch struct {
	// Method is "GET" or "POST".
	Method string
	URL    string
	// BodyEncoding is "form", "json" or "none".
	BodyEncoding                        string
	Body, Headers                       map[string]Secret
	TokenPath, ErrorPath, ExpiresInPath string
	BasicUsername, BasicPassword        Secret
}

// TokenPlacement says where the token goes in a request.
type TokenPlacement struct {
	// Placement is "header" or "query_param".
	Placement    string
	Name, Format string
}

// TokenCache says how long a token is used.
type TokenCache struct {
	DefaultTTL time.Duration
	// RefreshMargin of 0 turns background refresh off.
	RefreshMargin time.Duration
}

// SecretSource reads variables from a secret store. An empty Provider means none.
type SecretSource struct {
	Provider, SecretID, Region string
	Vars                       []SecretVar
}

// SecretVar fills the variable Name from one field of the secret.
type SecretVar struct {
	Name, Field string
	// Transform is "none", "basic_username" or "basic_password".
	Transform string
}

// NewService returns a service with every default and no procedures.
func NewService(name, baseURL string) Service {
	s := withDefaults((*Service).declare)
	s.Name, s.BaseURL = name, baseURL
	return s
}

// NewProcedure returns a procedure named after its URI. Method is in capitals.
func NewProcedure(realm, uri, method, path string) Procedure {
	return Procedure{Name: uri, URI: uri, Realm: realm, Method: method, Path: path}
}

func (g *Gateway) declare(s schema.Scope) {
	s.Path("cert_manager.cacertfile", &g.CACertFile, "", "Authorities trusted for upstream TLS, as PEM.")
	schema.Each(s, "rpc_gateway.services.$service", &g.Services, func(v *Service) *string { return &v.Name }, (*Service).declare)
}

func (v *Service) declare(s schema.Scope) {
	s.URL("base_url", &v.BaseURL, "", "Where the service is. May use `{{var}}` from `auth.vars`.").Require()
	s.Choice("protocol", &v.Protocol, "rest|ports", "rest", "`ports` sends every call under `subject` to a service that speaks the internal JSON-RPC API.")
	s.URI("subject", &v.Subject, "", "For `ports`: the first part of the procedures served.")
	s.URI("realm", &v.Realm, "", "For `ports`: the realm they are served in.")
	s.Choice("auth_mod", &v.AuthMod, "generic", "generic", "The upstream authentication scheme.")
	s.Timeout("timeout", &v.Timeout, "30s", "Limit on connecting and on receiving, per attempt.")
	s.Int("retries", &v.Retries, 0, "3", "Further attempts after a connection failure.")
	schema.Enum(s, "tls_verify", &v.VerifyTLS, "verify_peer|verify_none", []bool{true, false}, "verify_peer", "Whether the service's certificate is checked.")
	s.Path("openapi", &v.OpenAPI.File, "", "An OpenAPI 3.0 or 3.1 file, JSON or YAML, whose operations become procedures.")
	s.URI("openapi.realm", &v.OpenAPI.Realm, "", "Realm of those procedures. Required with `openapi`.")
	s.Name("openapi.prefix", &v.OpenAPI.Prefix, "", "Start of their URIs.")
	s.Int("circuit_breaker.failures", &v.CircuitBreaker.Failures, 0, "0", "Calls in a row that must end in a connection failure or a 5xx before further calls are refused; 0 is off.")
	s.Timeout("circuit_breaker.cooldown", &v.CircuitBreaker.Cooldown, "30s", "How long calls are then refused before one is tried.")
	s.Int("rate_limit.calls", &v.RateLimit.Calls, 0, "0", "Calls accepted per `rate_limit.period`; 0 is off.")
	s.Timeout("rate_limit.period", &v.RateLimit.Period, "1s", "The period of `rate_limit.calls`.")
	s.Int("rate_limit.burst", &v.RateLimit.Burst, 0, "0", "Calls accepted at once; 0 means `rate_limit.calls`.")
	s.NoEffect("Bondy does not use it either.", "prefix")
	schema.Each(s, "procedures.$proc", &v.Procedures, func(p *Procedure) *string { return &p.Name }, (*Procedure).declare)
	v.Pool.declare(s.Under("pool"))
	v.Auth.declare(s.Under("auth"))
}

func (p *Procedure) declare(s schema.Scope) {
	s.URI("uri", &p.URI, "", "The procedure's URI.").Require()
	s.URI("realm", &p.Realm, "", "The realm it is registered in.").Require()
	s.Choice("method", &p.Method, "GET|POST|PUT|PATCH|DELETE|HEAD", "GET", "The HTTP method.")
	s.Template("path", &p.Path, "/", "Path under `base_url`. Each `{{name}}` is filled from that kwarg.")
	s.Path("schema", &p.SchemaFile, "", "A JSON Schema file that the kwargs must satisfy.")
}

func (p *Pool) declare(s schema.Scope) {
	s.Int("size", &p.Size, 1, "25", "Most connections.")
	s.Duration("checkout_timeout", &p.CheckoutTimeout, "5s", "How long a call waits for a free connection.")
	s.Int("max_pending", &p.MaxPending, 1, "100000", "Most calls accepted and not yet answered.")
	s.Size("max_pending_size", &p.MaxPendingSize, 1, "256MB", "Most bytes of arguments in those calls.")
	s.Timeout("connect_timeout", &p.ConnectTimeout, "8s", "Limit on connecting, for token requests.")
	s.Timeout("recv_timeout", &p.ReceiveTimeout, "60s", "Limit on receiving, for token requests.")
	s.Idle("idle_timeout", &p.IdleTimeout, "5m", "How long an unused connection is kept.")
	s.Flag("follow_redirect", &p.FollowRedirect, "off", "Follow redirects.")
	s.Int("max_redirect", &p.MaxRedirects, 1, "5", "Most redirects for one call.")
	s.Flag("health_check.enabled", &p.HealthCheck.Enabled, "on", "Probe the service with HEAD and report its health.")
	s.Template("health_check.path", &p.HealthCheck.Path, "", "Path under `base_url` to probe.")
	s.Timeout("health_check.timeout", &p.HealthCheck.Timeout, "5s", "Limit on one probe.")
}

func (a *ServiceAuth) declare(s schema.Scope) {
	a.Fetch.declare(s.Under("fetch"))
	s.Choice("apply.placement", &a.Apply.Placement, "header|query_param", "header", "Where the token goes.")
	s.Name("apply.name", &a.Apply.Name, "Authorization", "Name of that header or parameter.").Require()
	s.Text("apply.format", &a.Apply.Format, "{{token}}", "Its value, such as `Bearer {{token}}`.").Require()
	schema.TextMap(s, "vars.$var", &a.Vars, "Value of `{{var}}`. Without `auth.fetch.url`, the variable `token` is a static API key.")
	s.Seconds("cache.default_ttl", &a.Cache.DefaultTTL, "1h", "Life of a token whose response gives none.")
	s.Seconds("cache.refresh_margin", &a.Cache.RefreshMargin, "1m", "How long before expiry a token is renewed; 0 waits for expiry.")
	s.Choice("secrets.provider", &a.Secrets.Provider, "aws_sm", "", "Read variables from AWS Secrets Manager.")
	s.Name("secrets.secret_id", &a.Secrets.SecretID, "", "The secret's name or ARN. Required with a provider.")
	s.Name("secrets.region", &a.Secrets.Region, "", "The secret's region. Required with a provider.")
	schema.Each(s, "secrets.vars.$var", &a.Secrets.Vars, func(v *SecretVar) *string { return &v.Name }, (*SecretVar).declare)
}

func (f *TokenFetch) declare(s schema.Scope) {
	s.URL("url", &f.URL, "", "The token endpoint. May use `{{var}}`, as may the body, headers and credentials.")
	s.Choice("method", &f.Method, "GET|POST", "POST", "Method of the token request.")
	s.Choice("body_encoding", &f.BodyEncoding, "form|json|none", "none", "How its body is written.")
	schema.TextMap(s, "body.$key", &f.Body, "One field of its body.")
	schema.TextMap(s, "headers.$key", &f.Headers, "One of its headers.")
	s.Secret("basic_auth.username", &f.BasicUsername, "User name for Basic authentication.")
	s.Secret("basic_auth.password", &f.BasicPassword, "Password for Basic authentication.")
	s.Template("token_path", &f.TokenPath, "", "Dotted path to the token in the response. Required with `auth.fetch.url`.")
	s.Template("error_path", &f.ErrorPath, "", "Dotted path at which any value means failure.")
	s.Template("expires_in_path", &f.ExpiresInPath, "", "Dotted path to the token's life in seconds. Unset, it is `expires_in`.")
}

func (v *SecretVar) declare(s schema.Scope) {
	s.Template("field", &v.Field, "", "Field of the secret's JSON that fills the variable.").Require()
	s.Choice("transform", &v.Transform, "none|basic_username|basic_password", "none", "Take one half of a `Basic base64(user:password)` value.")
}
