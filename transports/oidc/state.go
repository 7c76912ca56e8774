package oidc

import (
	"encoding/base64"
	"encoding/json"
	"strings"
)

// statePurpose also carries the format's version.
const statePurpose = "oidc state v1"

// attempt is a login in progress. It travels to the provider and back, sealed, as the
// state parameter, so beginning a login stores nothing. The names are short for that.
type attempt struct {
	Provider string `json:"p"`
	// Nonce is also what marks the attempt as used.
	Nonce    string `json:"n"`
	Verifier string `json:"v"`
	// The browser that began the login has the cookie named Cookie, with the value Browser.
	Cookie   string `json:"k"`
	Browser  string `json:"b"`
	Redirect string `json:"r"`
	ClientID string `json:"c,omitempty"`
	DeviceID string `json:"d,omitempty"`
	// Expires is in Unix milliseconds.
	Expires int64 `json:"e"`
}

// sealState puts the realm first and in clear, since it says which keys open the rest.
func (p *party) sealState(realm string, a *attempt) (string, error) {
	plain, err := json.Marshal(a)
	if err != nil {
		return "", err
	}
	sealed, err := p.security.Seal(realm, statePurpose, plain)
	return base64.RawURLEncoding.EncodeToString(append([]byte(realm+" "), sealed...)), err
}

// openState returns a nil attempt for a state that the router did not make.
func (p *party) openState(state string) (realm string, a *attempt, err error) {
	decoded, _ := base64.RawURLEncoding.DecodeString(state) // a damaged one does not open
	realm, sealed, _ := strings.Cut(string(decoded), " ")
	plain, err := p.security.Unseal(realm, statePurpose, []byte(sealed))
	if plain != nil {
		err = json.Unmarshal(plain, &a)
	}
	return realm, a, err
}
