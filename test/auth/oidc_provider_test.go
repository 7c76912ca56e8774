package auth_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/oauth2"
)

type claims = jwt.MapClaims

// provider is an OpenID provider that can be made to misbehave, as a real one cannot.
// It accepts each code and refresh token once, and checks the client's secret and PKCE.
type provider struct {
	*httptest.Server
	key *ecdsa.PrivateKey

	mu sync.Mutex
	// These replace parts of the discovery document, the ID token and the token response.
	discovery, idToken, response claims
	// userinfo of nil answers 500.
	userinfo claims
	sign     func(claims) string
	down     bool

	codes map[string]url.Values
	// refreshTokens says of each whether it is still good.
	refreshTokens      map[string]bool
	refreshes, refused int
	lastIDToken        string
}

func newKey() *ecdsa.PrivateKey { return value(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

func signer(method jwt.SigningMethod, key any) func(claims) string {
	return func(c claims) string { return value(jwt.NewWithClaims(method, c).SignedString(key)) }
}

func newProvider(t *testing.T) *provider {
	p := &provider{key: newKey(), codes: map[string]url.Values{}, refreshTokens: map[string]bool{}, userinfo: claims{"sub": "u-17"}}
	p.sign = signer(jwt.SigningMethodES256, p.key)
	p.Server = httptest.NewServer(p)
	t.Cleanup(p.Close)
	return p
}

func (p *provider) with(change func(*provider)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change(p)
}

func (p *provider) await(t *testing.T, what string, holds func(*provider) bool) {
	t.Helper()
	for deadline, held := time.Now().Add(patience), false; !held; time.Sleep(2 * time.Millisecond) {
		if p.with(func(p *provider) { held = holds(p) }); !held && time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}

func overlaid(base, changes claims) claims {
	maps.Copy(base, changes)
	maps.DeleteFunc(base, func(_ string, v any) bool { return v == nil })
	return base
}

func (p *provider) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p.mu.Lock()
	defer p.mu.Unlock()
	answer := func(status int, body any) {
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(body)
	}
	switch path := r.URL.Path; {
	case p.down, path == "/userinfo" && p.userinfo == nil:
		answer(http.StatusInternalServerError, claims{"error": mark, "error_description": mark})
	case path == "/userinfo":
		answer(http.StatusOK, p.userinfo)
	case path == "/keys":
		answer(http.StatusOK, jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: &p.key.PublicKey}}})
	case path == "/authorize":
		code, query := mark+rand.Text(), r.URL.Query()
		p.codes[code] = query
		http.Redirect(w, r, query.Get("redirect_uri")+"?"+url.Values{"code": {code}, "state": query["state"]}.Encode(), http.StatusFound)
	case path == "/token":
		answer(p.token(r))
	default:
		answer(http.StatusOK, overlaid(claims{
			"issuer": p.URL, "authorization_endpoint": p.URL + "/authorize", "token_endpoint": p.URL + "/token", "jwks_uri": p.URL + "/keys",
			"userinfo_endpoint": p.URL + "/userinfo", "end_session_endpoint": p.URL + "/end?tenant=1", "id_token_signing_alg_values_supported": []string{"ES256"},
		}, p.discovery))
	}
}

func (p *provider) token(r *http.Request) (status int, body claims) {
	if id, secret, _ := r.BasicAuth(); id != "router" || secret != mark {
		if r.FormValue("client_id") != "router" || r.FormValue("client_secret") != mark {
			return http.StatusUnauthorized, claims{"error": "invalid_client"}
		}
	}
	request, good := p.codes[r.FormValue("code")]
	delete(p.codes, r.FormValue("code"))
	good = good && request.Get("code_challenge") == oauth2.S256ChallengeFromVerifier(r.FormValue("code_verifier")) &&
		request.Get("redirect_uri") == r.FormValue("redirect_uri")
	if token := r.FormValue("refresh_token"); token != "" {
		if good, p.refreshTokens[token] = p.refreshTokens[token], false; good {
			p.refreshes++
		}
	}
	if !good {
		p.refused++
		return http.StatusBadRequest, claims{"error": "invalid_grant", "error_description": r.Form.Encode()}
	}
	refresh := fmt.Sprint(mark, "-refresh-", len(p.refreshTokens))
	p.refreshTokens[refresh] = true
	p.lastIDToken = p.sign(overlaid(claims{
		"iss": p.URL, "aud": "router", "sub": "u-17", "exp": time.Now().Add(time.Hour).Unix(), "nonce": request.Get("nonce"),
		"preferred_username": "Astrid", "roles": []string{"Warehouse", "drivers", "astronauts"},
	}, p.idToken))
	return http.StatusOK, overlaid(claims{
		"token_type": "Bearer", "access_token": mark, "expires_in": 3600, "refresh_token": refresh, "id_token": p.lastIDToken,
	}, p.response)
}
