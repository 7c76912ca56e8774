package clients_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/hex"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/nodetest"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// startSecured adds a realm whose one user may log in by every method.
func startSecured(t *testing.T, cfg *config.Config) settings {
	t.Helper()
	const uri, user, password = "com.example.secured", "ingrid", "blåbær-og-fløte"
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		t.Fatal(err)
	}
	grant := func(role, prefix string, permissions ...string) auth.Grant {
		return auth.Grant{Roles: []string{role}, Permissions: permissions, Resources: []auth.Resource{{URI: prefix, Match: wamp.MatchPrefix}}}
	}
	realm := auth.Realm{
		URI:         uri,
		AuthMethods: []string{"anonymous", "trust", "password", "wampcra", "wamp-scram", "cryptosign", "ticket"},
		Groups:      []auth.Group{{Name: "staff"}},
		Users: []auth.User{{
			Username: user, Password: password, PasswordOptions: auth.PasswordOptions{Iterations: 4096},
			AuthorizedKeys: []string{hex.EncodeToString(public)}, Groups: []string{"staff"},
		}},
		Sources: []auth.Source{{Usernames: []string{auth.RoleAnonymous}, AuthMethod: "anonymous"}},
		Grants: []auth.Grant{
			grant("staff", "com.example.staff.", "wamp.publish"),
			grant("staff", "bondy.ticket.", "wamp.call", "bondy.issue"),
			grant(auth.RoleAnonymous, "com.example.public.", "wamp.publish", "wamp.subscribe", "wamp.register", "wamp.call", "wamp.cancel"),
		},
	}
	for _, method := range realm.AuthMethods[1:] {
		realm.Sources = append(realm.Sources, auth.Source{Usernames: []string{user}, AuthMethod: method})
	}
	cfg.Realms = append(cfg.Realms, realm)
	cfg.Limits.FailedLogins = 1000 // each client also tries wrong credentials
	s := settingsFor(routertest.Start(t, cfg), uri)
	s.User, s.Password, s.Seed, s.PublicKey = user, password, hex.EncodeToString(private.Seed()), hex.EncodeToString(public)
	return s
}

func TestJavaScriptClientsLogIn(t *testing.T) {
	t.Parallel()
	const methods = 6 // and wamp-scram, for autobahn-js
	output := nodetest.Run(t, "testdata/logins.mjs", startSecured(t, routertest.Config(t)).argument(t))
	reportChecks(t, output, methods*nodeClients+autobahnClients)
}

// Autobahn|Python's "scram" is not tried: it is an earlier draft than wamp-scram, and
// works only with Argon2.
func TestPythonClient(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	// Debian's modules are seen only by Debian's interpreter.
	const python = "/usr/bin/python3"
	const probe = "import importlib.util as u; assert all(map(u.find_spec, ['autobahn', 'cbor2', 'msgpack', 'nacl', 'twisted']))"
	routertest.Need(t, exec.CommandContext(ctx, python, "-c", probe).Run() == nil,
		"Debian's python3-autobahn, python3-cbor2, python3-msgpack, python3-nacl and python3-twisted")

	// t.TempDir can be longer than a socket's path may be.
	dir, err := os.MkdirTemp("", "patchbay")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	cfg := routertest.Config(t)
	cfg.WebSocket.Compression = true
	cfg.Listeners.Unix.Enabled, cfg.Listeners.Unix.Path = true, filepath.Join(dir, "wamp.sock")
	s := startSecured(t, cfg)
	s.UnixPath = cfg.Listeners.Unix.Path

	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, python, "testdata/python_client.py", s.argument(t))
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	if err != nil {
		t.Errorf("python: %v\n%s", err, &stderr)
	}
	const transports, serializers, checks = 4, 3, 5
	reportChecks(t, string(output), transports*serializers*checks)
}
