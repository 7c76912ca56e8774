package lab

import (
	"crypto/rand"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
)

// Mocks are one node's upstream services, token endpoint and secret store.
type Mocks struct {
	url    string
	server *http.Server
	// work carries out a call, given its body.
	work func(body []byte)
	// Every secret begins with mark, by which it is recognised where it should not be.
	mark, clientSecret string

	mu                      sync.Mutex
	key, lastToken, revoked string
}

func startMocks(listener net.Listener, mark string, work func([]byte)) *Mocks {
	m := &Mocks{url: "http://" + listener.Addr().String(), work: work, mark: mark}
	m.clientSecret, m.key = m.newSecret(), m.newSecret()
	mux := http.NewServeMux()
	mux.HandleFunc("POST /token", m.issueToken)
	mux.HandleFunc("POST /secrets/", m.readSecret)
	mux.HandleFunc("POST /"+TokenService, m.guard(m.acceptToken))
	mux.HandleFunc("POST /"+KeyService, m.guard(func(key string) bool { return key == m.key }))
	m.server = &http.Server{Handler: mux}
	go func() { _ = m.server.Serve(listener) }() // it ends with Close
	return m
}

func (m *Mocks) newSecret() string { return m.mark + rand.Text() }

// RevokeToken has TokenService refuse the token that it saw last.
func (m *Mocks) RevokeToken() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.revoked = m.lastToken
}

// RotateKey changes the key of KeyService, there and in the secret store.
func (m *Mocks) RotateKey() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.key = m.newSecret()
}

func (m *Mocks) acceptToken(token string) bool {
	if !strings.HasPrefix(token, m.mark) || token == m.revoked {
		return false
	}
	m.lastToken = token
	return true
}

func (m *Mocks) guard(accept func(credential string) bool) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		const maxBody = 1 << 20
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
		credential := r.Header.Get("Authorization")
		m.mu.Lock()
		accepted := accept(credential)
		m.mu.Unlock()
		switch {
		case err != nil:
			http.Error(w, "unreadable body", http.StatusBadRequest)
		case !accepted:
			// Quoted, as careless services do. The gateway must keep it from its caller.
			http.Error(w, "refused: "+credential, http.StatusUnauthorized)
		default:
			m.work(body)
			_, _ = w.Write(body)
		}
	}
}

func (m *Mocks) issueToken(w http.ResponseWriter, r *http.Request) {
	if _, secret, _ := r.BasicAuth(); secret != m.clientSecret {
		http.Error(w, "invalid_client", http.StatusUnauthorized)
		return
	}
	_ = json.NewEncoder(w).Encode(struct {
		Token     string `json:"access_token"`
		ExpiresIn int    `json:"expires_in"`
	}{m.newSecret(), 10})
}

// readSecret answers as GetSecretValue of AWS Secrets Manager does.
func (m *Mocks) readSecret(w http.ResponseWriter, _ *http.Request) {
	m.mu.Lock()
	secret, _ := json.Marshal(map[string]string{"client_secret": m.clientSecret, "key": m.key})
	m.mu.Unlock()
	w.Header().Set("Content-Type", "application/x-amz-json-1.1")
	w.Header().Set("Connection", "close") // an idle connection would count as a leak
	_ = json.NewEncoder(w).Encode(map[string]string{"SecretString": string(secret)})
}
