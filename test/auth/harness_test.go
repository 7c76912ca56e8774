// Package auth_test drives logins, grants and tickets through a router's sockets.
package auth_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestMain(m *testing.M) { routertest.Main(m) }

const (
	patience = 30 * time.Second
	depot    = "org.depot"
	// Every secret holds the mark, so that a leak is easy to find.
	mark     = "s3cr3t"
	password = "fjord-" + mark
)

func value[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var (
	deviceKey    = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{7}, ed25519.SeedSize))
	passwordHash = value(auth.HashPassword(password, auth.Salting{Salt: [16]byte{1}, Iterations: 4096})).Text().Reveal()
)

// depotFile is the security file of most tests, which change it by replacing text.
var depotFile = `[
{"uri":"org.depot","authmethods":["anonymous","trust","password","wampcra","wamp-scram","cryptosign","ticket"],
 "groups":[{"name":"staff"},{"name":"pickers","groups":["staff"]},{"name":"drivers"},{"name":"bosses"}],
 "users":[
  {"username":"ingrid","password":"` + password + `","groups":["pickers","drivers"],"meta":{"shift":"night"}},
  {"username":"olaf","password_hash":"` + passwordHash + `","groups":["bosses"]},
  {"username":"scanner","authorized_keys":["` + hex.EncodeToString(deviceKey[32:]) + `"],"groups":["staff"]},
  {"username":"kiosk"},{"username":"remote"},
  {"username":"retired","password":"` + password + `","enabled":false}],
 "sources":[
  {"usernames":["anonymous"],"authmethod":"anonymous"},
  {"usernames":["kiosk"],"authmethod":"trust","cidr":"127.0.0.0/8"},{"usernames":["remote"],"authmethod":"trust","cidr":"10.0.0.0/8"},
  {"usernames":"all","authmethod":"password"},{"usernames":"all","authmethod":"wampcra"},{"usernames":"all","authmethod":"wamp-scram"},
  {"usernames":"all","authmethod":"cryptosign"},{"usernames":"all","authmethod":"ticket"}],
 "grants":[
  {"roles":"all","permissions":["wamp.call"],"uri":"bondy.","match":"prefix"},
  {"roles":["staff"],"permissions":["wamp.call","wamp.subscribe","wamp.unsubscribe"],"uri":"depot.bin.","match":"prefix"},
  {"roles":["drivers"],"permissions":["wamp.subscribe","wamp.register"],"uri":"depot..route","match":"wildcard"},
  {"roles":["pickers"],"permissions":["bondy.issue"],"uri":"bondy.ticket.scope.","match":"prefix"},
  {"roles":["bosses"],"permissions":["wamp.call","wamp.publish","wamp.register","wamp.subscribe","bondy.issue"],"uri":"*"}]}]`

// withRealms adds realms to a security file.
func withRealms(file, realms string) string {
	return strings.TrimSuffix(file, "]") + "," + realms + "]"
}

// twin is the depot under another name.
func twin(uri string) string { return strings.Replace(depotFile[1:len(depotFile)-1], depot, uri, 1) }

func edited(t *testing.T, file, old, replacement string) string {
	t.Helper()
	if !strings.Contains(file, old) {
		t.Fatalf("the file has no %s", old)
	}
	return strings.Replace(file, old, replacement, 1)
}

type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *transcript) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *transcript) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

type router struct {
	*patchbay.Router
	t       *testing.T
	ctx     context.Context
	dataDir string
	// seen holds the router's log and every refusal it sent.
	seen *transcript
}

func parse(t *testing.T, file string) []auth.Realm {
	t.Helper()
	realms, problems := auth.ParseRealms([]byte(file), auth.SpecRules{})
	if realms == nil {
		t.Fatal(problems)
	}
	return realms
}

// start runs a router, and at the end of the test checks that it gave away no secret.
func start(t *testing.T, file string, adjust ...func(*config.Config)) *router {
	t.Helper()
	cfg := config.Default()
	cfg.BindLoopback()
	cfg.UseFreePorts()
	cfg.Realms, cfg.Operations.DataDir = parse(t, file), t.TempDir()
	cfg.Security.Password.Iterations, cfg.Limits.HelloTimeout = 4096, patience
	for _, change := range adjust {
		change(cfg)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	r := &router{t: t, ctx: ctx, dataDir: cfg.Operations.DataDir, seen: &transcript{}}
	var err error
	log := slog.New(slog.NewTextHandler(r.seen, &slog.HandlerOptions{Level: slog.LevelDebug}))
	if r.Router, err = patchbay.Start(cfg, patchbay.WithLogger(log)); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		cancel()
		if err := r.Close(); err != nil {
			t.Error(err)
		}
		assertNoSecret(t, r.seen.String())
	})
	return r
}

func assertNoSecret(t *testing.T, text string) {
	t.Helper()
	const jwtStart = "eyJhbGci"
	for _, secret := range append(strings.Split(passwordHash, ":")[4:], mark, jwtStart, "PRIVATE KEY") {
		if strings.Contains(text, secret) {
			t.Errorf("%q appears in:\n%s", secret, text)
		}
	}
}

func (r *router) reload(file string) {
	r.t.Helper()
	if err := r.SetRealms(parse(r.t, file)); err != nil {
		r.t.Fatal(err)
	}
}

func (r *router) url() string { return fmt.Sprintf("ws://%s/ws", r.Addr("api_gateway.http")) }

func (r *router) dial() wampclient.Conn {
	conn := value(wampclient.Dial(r.ctx, r.url(), wampclient.Options{}))
	r.t.Cleanup(conn.Drop)
	return conn
}

type client struct {
	*wampclient.Session
	r *router
}

func (r *router) join(realm string, login wampclient.Login) client {
	r.t.Helper()
	s, err := wampclient.Join(r.ctx, r.dial(), realm, login)
	if err != nil {
		r.t.Fatalf("%s cannot join %s: %v", login.AuthID, realm, err)
	}
	r.t.Cleanup(s.Drop)
	return client{s, r}
}

// outcome is "ok" or the last component of the refusal's URI.
func (r *router) outcome(err error) string {
	if err == nil {
		return "ok"
	}
	fmt.Fprintln(r.seen, err)
	var uri string
	if abort, ok := errors.AsType[*wamp.Abort](err); ok {
		uri = abort.Reason
	} else if failure, ok := errors.AsType[*wamp.Error](err); ok {
		uri = failure.URI
	} else if goodbye, ok := errors.AsType[*wampclient.GoodbyeError](err); ok {
		uri = goodbye.Reason
	} else {
		return err.Error()
	}
	return uri[strings.LastIndex(uri, ".")+1:]
}

func (r *router) expect(want string, err error) {
	r.t.Helper()
	if got := r.outcome(err); got != want {
		r.t.Errorf("got %s (%v), want %s", got, err, want)
	}
}

func (r *router) login(realm string, login wampclient.Login) error {
	conn := r.dial()
	defer conn.Drop()
	_, err := wampclient.Handshake(r.ctx, conn, realm, login)
	return err
}

func (c client) try(procedure string, args ...wamp.Value) error {
	_, err := c.Call(c.r.ctx, procedure, nil, wamp.NewPayload(args, nil))
	return err
}

// call returns the one value of a result.
func (c client) call(procedure string, args ...wamp.Value) (found wamp.Raw) {
	c.r.t.Helper()
	result, err := c.Call(c.r.ctx, procedure, nil, wamp.NewPayload(args, nil))
	if err != nil {
		c.r.t.Fatalf("%s: %v", procedure, err)
	}
	for found = range result.Args.Items() {
		break
	}
	return found
}

// ended waits for the end of the session and returns its cause.
func (c client) ended() error {
	select {
	case <-c.Done():
		return c.Err()
	case <-time.After(patience):
		return errors.New("the session goes on")
	}
}

func equal(t *testing.T, got any, want string) {
	t.Helper()
	if fmt.Sprint(got) != want {
		t.Errorf("got %v, want %s", got, want)
	}
}

func trust(authID string) wampclient.Login {
	return wampclient.Login{AuthID: authID, Methods: []string{"trust"}}
}

func with(login wampclient.Login, details wamp.Dict) wampclient.Login {
	login.Details = details
	return login
}

// scram logs in by wamp-scram, and returns the verifier that WELCOME must carry.
func (r *router) scram(authID, secret string) (welcome *wamp.Welcome, verifier string, err error) {
	const clientNonce = "egVDf3DMJh0="
	mac := func(key []byte, text string) []byte {
		h := hmac.New(sha256.New, key)
		h.Write([]byte(text))
		return h.Sum(nil)
	}
	conn := r.dial()
	defer conn.Drop()
	exchange := func(m wamp.Message) (wamp.Message, error) {
		if err := conn.Send(m); err != nil {
			return nil, err
		}
		reply, err := conn.Receive(r.ctx)
		if abort, refused := reply.(*wamp.Abort); refused {
			return nil, abort
		}
		return reply, err
	}
	reply, err := exchange(&wamp.Hello{Realm: depot, Details: wamp.Dict{
		"roles": wamp.Dict{"caller": wamp.Dict{}}, "authid": authID, "authmethods": wamp.List{"wamp-scram"}, "authextra": wamp.Dict{"nonce": clientNonce},
	}})
	if err != nil {
		return nil, "", err
	}
	extra := reply.(*wamp.Challenge).Extra
	nonce, salt, iterations := extra["nonce"].(string), extra["salt"].(string), extra["iterations"].(int64)
	if !strings.HasPrefix(nonce, clientNonce) || nonce == clientNonce || extra["kdf"] != "pbkdf2" {
		return nil, "", fmt.Errorf("the challenge is %v", extra)
	}
	salted := value(pbkdf2.Key(sha256.New, secret, value(base64.StdEncoding.DecodeString(salt)), int(iterations), 32))
	signed := fmt.Sprintf("n=%s,r=%s,r=%s,s=%s,i=%d,c=biws,r=%s", authID, clientNonce, nonce, salt, iterations, nonce)
	proof := mac(salted, "Client Key")
	stored := sha256.Sum256(proof)
	subtle.XORBytes(proof, proof, mac(stored[:], signed))
	reply, err = exchange(&wamp.Authenticate{Signature: base64.StdEncoding.EncodeToString(proof), Extra: wamp.Dict{"nonce": nonce}})
	welcome, _ = reply.(*wamp.Welcome)
	return welcome, "v=" + base64.StdEncoding.EncodeToString(mac(mac(salted, "Server Key"), signed)), err
}
