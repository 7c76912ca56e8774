package caller

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"github.com/patchbay-router/patchbay/actors/security"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	// Keys are fetched again after keysLife, or for an unknown key id after keysPause.
	keysLife, keysPause = 5 * time.Minute, time.Second
	keysTimeout         = 5 * time.Second
	maxKeySetSize       = 1 << 20
)

var errForged = errors.New("the token is malformed or its signature is wrong")

// issuer verifies the tokens of the configured outside issuer.
type issuer struct {
	settings config.JWT
	parser   *jwt.Parser
	log      *slog.Logger

	keys     atomic.Pointer[keySet]
	fetching sync.Mutex
}

// keySet is the outcome of one fetch. A failed one keeps the keys from before.
type keySet struct {
	keys   []jose.JSONWebKey
	at     time.Time
	failed bool
}

func newIssuer(settings config.JWT, log *slog.Logger) *issuer {
	methods := []string{"HS256", "HS384", "HS512"}
	if settings.JWKSURL != "" {
		methods = []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"}
	} else if settings.Secret == "" {
		return nil
	}
	options := []jwt.ParserOption{jwt.WithValidMethods(methods), jwt.WithExpirationRequired(), jwt.WithJSONNumber(), jwt.WithIssuer(settings.Issuer)}
	if settings.Audience != "" {
		options = append(options, jwt.WithAudience(settings.Audience))
	}
	i := &issuer{settings: settings, parser: jwt.NewParser(options...), log: log}
	i.keys.Store(&keySet{})
	return i
}

func (i *issuer) verify(token auth.Secret) (security.Verified, wamp.Raw, error) {
	var claims wamp.Raw
	parsed, err := i.parser.Parse(token.Reveal(), i.key)
	if err == nil {
		text, _ := json.Marshal(parsed.Claims) // they came from JSON
		claims, err = wamp.Check(wamp.JSON, text, wamp.DefaultMaxDepth)
	}
	if unavailable, ok := errors.AsType[*wamp.Abort](err); ok {
		return security.Verified{}, claims, unavailable
	}
	if err != nil && !errors.Is(err, jwt.ErrTokenInvalidClaims) {
		err = errForged
	}
	if err != nil {
		return security.Verified{}, claims, err
	}
	expires, _ := parsed.Claims.GetExpirationTime()
	verified := security.Verified{Expires: expires.Time, Permissions: names(claims.Get("permissions"))}
	if subject := claims.Get("sub"); subject.Kind() == wamp.KindInt {
		verified.AuthID = subject.String()
	} else {
		verified.AuthID, _ = subject.Text()
	}
	if name := i.settings.RolesClaim; name != "" {
		verified.Roles = names(claim(claims, name))
	}
	return verified, claims, nil
}

// claim finds a claim by its name or, failing that, by a dotted path.
func claim(claims wamp.Raw, name string) wamp.Raw {
	if found := claims.Get(name); !found.Absent() {
		return found
	}
	for step := range strings.SplitSeq(name, ".") {
		claims = claims.Get(step)
	}
	return claims
}

// names reads a list of strings, or one string with spaces between the names.
func names(claim wamp.Raw) (found []string) {
	if text, ok := claim.Text(); ok {
		return strings.Fields(text)
	}
	for item := range claim.Items() {
		if text, ok := item.Text(); ok {
			found = append(found, text)
		}
	}
	return found
}

func (i *issuer) key(token *jwt.Token) (any, error) {
	if i.settings.JWKSURL == "" {
		return []byte(i.settings.Secret.Reveal()), nil
	}
	set := i.keys.Load()
	found, age := set.matching(token), time.Since(set.at)
	if known := len(found.Keys) > 0; known && age > keysLife && i.fetching.TryLock() {
		set = i.refreshAndUnlock(set) // the other requests carry on with the old keys
	} else if !known && age > keysPause {
		i.fetching.Lock()
		set = i.refreshAndUnlock(set)
	}
	if found = set.matching(token); len(found.Keys) == 0 && set.failed {
		return nil, wamp.Abortf(wamp.ErrUnavailable, "the issuer's keys could not be fetched")
	}
	return found, nil
}

func (s *keySet) matching(token *jwt.Token) (found jwt.VerificationKeySet) {
	id, _ := token.Header["kid"].(string)
	for _, key := range s.keys {
		if (id == "" || key.KeyID == id) && (key.Algorithm == "" || key.Algorithm == token.Method.Alg()) {
			found.Keys = append(found.Keys, key.Key)
		}
	}
	return found
}

func (i *issuer) refreshAndUnlock(seen *keySet) *keySet {
	defer i.fetching.Unlock()
	if current := i.keys.Load(); current != seen {
		return current
	}
	keys, err := fetchKeys(i.settings.JWKSURL)
	if err != nil {
		i.log.Warn("cannot fetch jsonrpc.jwt.jwks_url", "error", err)
		keys = seen.keys
	}
	set := &keySet{keys, time.Now(), err != nil}
	i.keys.Store(set)
	return set
}

func fetchKeys(address string) (keys []jose.JSONWebKey, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), keysTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, errors.New("it is not a valid URL")
	}
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		if withURL, ok := errors.AsType[*url.Error](err); ok {
			err = withURL.Err // the URL may hold a secret
		}
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the status is %d", response.StatusCode)
	}
	var document struct{ Keys []json.RawMessage }
	if err := json.NewDecoder(io.LimitReader(response.Body, maxKeySetSize)).Decode(&document); err != nil {
		return nil, fmt.Errorf("it is not a key set: %w", err)
	}
	for _, text := range document.Keys {
		// One key of an unknown kind must not spoil the rest.
		var key jose.JSONWebKey
		if key.UnmarshalJSON(text) == nil && key.IsPublic() && key.Use != "enc" {
			keys = append(keys, key)
		}
	}
	return keys, nil
}
