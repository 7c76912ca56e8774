package gateway_test

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/patchbay-router/patchbay/config"
)

// secretsManager speaks enough of AWS JSON 1.1 for GetSecretValue.
type secretsManager struct{ responses sync.Map }

func (m *secretsManager) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var request struct{ SecretId string }
	_ = json.NewDecoder(r.Body).Decode(&request)
	signature := r.Header.Get("Authorization")
	response, found := m.responses.Load(request.SecretId)
	w.Header().Set("Content-Type", "application/x-amz-json-1.1")
	if !found || r.Header.Get("X-Amz-Target") != "secretsmanager.GetSecretValue" ||
		!strings.Contains(signature, "Credential=dummy-id/") || !strings.Contains(signature, "/eu-north-1/secretsmanager/") {
		w.WriteHeader(http.StatusBadRequest)
		response = `{"__type":"ResourceNotFoundException","Message":"` + mark + `"}`
	}
	fmt.Fprint(w, response)
}

func (m *secretsManager) put(s config.Service, secret string) {
	m.responses.Store(s.Auth.Secrets.SecretID, fmt.Sprintf(`{"SecretString":%q}`, secret))
}

// withSecret gives a service a secret of its own, which does not exist yet.
func withSecret(s config.Service, vars ...config.SecretVar) config.Service {
	s.Auth.Secrets = config.SecretSource{Provider: "aws_sm", SecretID: rand.Text(), Region: "eu-north-1", Vars: vars}
	return s
}

func staticKey(s config.Service) config.Service {
	return withSecret(s, config.SecretVar{Name: "token", Field: "key", Transform: "none"})
}

func (r *rig) awaitSecret() {
	r.Helper()
	r.await("the secret", func() bool { return !r.status().CredentialsPending })
}

func TestRotatedClientCredentials(t *testing.T) {
	t.Parallel()
	var generation atomic.Int64
	login := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if user, password, _ := r.BasicAuth(); user != "app" || password != fmt.Sprint(mark, ":pass", generation.Load()) {
			w.WriteHeader(http.StatusUnauthorized)
		}
		fmt.Fprintf(w, `{"access_token":"%s-token-%d"}`, mark, generation.Load())
	})
	api := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if tokenNumber(r) != fmt.Sprint(generation.Load()) || r.URL.Path != "/42/a" {
			w.WriteHeader(http.StatusUnauthorized)
		}
	})
	s := withSecret(fetching(service("s", api.URL+"/{{tenant}}"), login.URL),
		config.SecretVar{Name: "user", Field: "basic", Transform: "basic_username"},
		config.SecretVar{Name: "password", Field: "basic", Transform: "basic_password"},
		config.SecretVar{Name: "tenant", Field: "tenant", Transform: "none"})
	s.Auth.Vars = map[string]config.Secret{"user": "overridden"}
	s.Auth.Fetch.BasicUsername, s.Auth.Fetch.BasicPassword = "{{user}}", "{{password}}"
	rotate := func(prefix string) {
		pair := fmt.Sprint("app:", mark, ":pass", generation.Add(1))
		vault.put(s, `{"tenant":42,"basic":"`+prefix+base64.StdEncoding.EncodeToString([]byte(pair))+`"}`)
	}
	rotate("bASIC ")
	r := start(t, s)
	r.awaitSecret()
	r.expect("s.get", at("a"), empty)
	rotate("")
	r.expect("s.get", at("a"), noToken)
	r.await("the new credentials", func() bool { return r.call("s.get", at("a")) == empty })
}

func TestRotatedKeyIsReadAtALimitedRate(t *testing.T) {
	t.Parallel()
	s := staticKey(service("s", serve(t, func(w http.ResponseWriter, r *http.Request) {
		if tokenNumber(r) != "2" || r.URL.Path == "/forbidden" {
			w.WriteHeader(http.StatusForbidden)
		}
	}).URL))
	vault.put(s, `{"key":"MARK-token-1"}`)
	r := start(t, s)
	r.awaitSecret()
	vault.responses.Store(s.Auth.Secrets.SecretID, `{"SecretBinary":"`+base64.StdEncoding.EncodeToString([]byte(`{"key":"MARK-token-2"}`))+`"}`)
	r.await("the new key", func() bool { return r.call("s.get", at("a")) == empty })
	for range 50 {
		r.expect("s.get", at("forbidden"), `wamp.error.not_authorized {"status":403,"body":""}`)
	}
	if reads := r.status().SecretReads; reads > 3 {
		t.Errorf("the secret was read %d times", reads)
	}
}

func TestUnreadableSecrets(t *testing.T) {
	t.Parallel()
	api := serve(t, nothing)
	for response, reason := range map[string]string{
		`{}`:                           "not a JSON object",
		`{"SecretString":"MARK`:        "cannot be decoded",
		`{"SecretString":"MARK-text"}`: "not a JSON object",
		`{"SecretString":"{\"other\":\"MARK\"}"}`:     "is missing",
		`{"SecretString":"{\"key\":[\"MARK\"]}"}`:     "is a list",
		`{"SecretString":"{\"key\":\"MARK\\nA:b\"}"}`: "control character",
	} {
		s := staticKey(service("s", api.URL))
		vault.responses.Store(s.Auth.Secrets.SecretID, response)
		r := start(t, s)
		r.await(reason, func() bool { return strings.Contains(r.written(), reason) })
		r.expect("s.get", at("a"), noSecret)
	}
}

func TestSecretThatAppearsLater(t *testing.T) {
	t.Parallel()
	s := staticKey(service("s", serve(t, answerTokenNumber).URL))
	r := start(t, s)
	equal(t, "ready", r.router.Ready(), true)
	r.await("a failed read", func() bool { return strings.Contains(r.written(), "ResourceNotFoundException") })
	r.expect("s.get", at("a"), noSecret)
	vault.put(s, `{"key":"MARK-token-1"}`)
	r.awaitSecret()
	r.expect("s.get", at("a"), withToken(1))
}
