package auth

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

func keyText(curve elliptic.Curve) Secret {
	der := value(x509.MarshalECPrivateKey(value(ecdsa.GenerateKey(curve, rand.Reader))))
	parameters := pem.EncodeToMemory(&pem.Block{Type: "EC PARAMETERS", Bytes: []byte{6}})
	return Secret(parameters) + Secret(pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: der}))
}

func depotTicket() *Ticket {
	return &Ticket{ID: "1", AuthRealm: "org.depot", AuthID: "ingrid", IssuedAt: 100, ExpiresAt: 200, Scope: TicketScope{"org.depot", ScopeAll, ScopeAll}}
}

func depotKeys(key SigningKey) func(string) []SigningKey {
	return func(realm string) []SigningKey { return map[string][]SigningKey{"org.depot": {key}}[realm] }
}

func TestVerifyTicket(t *testing.T) {
	key, stranger := value(ParseSigningKey(keyText(elliptic.P256()))), value(ParseSigningKey(keyText(elliptic.P256())))
	ticket := depotTicket()
	token := value(key.Sign(ticket))
	if got, err := VerifyTicket(token, time.Unix(199, 0), depotKeys(key)); err != nil || !reflect.DeepEqual(got, ticket) || !IsTicket(token) {
		t.Fatalf("got %+v, %v", got, err)
	}
	payload := string(value(base64.RawURLEncoding.DecodeString(strings.Split(token.Reveal(), ".")[1])))
	want := `{"id":"1","authrealm":"org.depot","authid":"ingrid","authmethod":"","issued_by":"","issued_on":"","issued_at":100,"expires_at":200,` +
		`"scope":{"realm":"org.depot","client_id":"all","device_id":"all"},"kid":"` + key.ID() + `"}`
	if payload != want {
		t.Errorf("the claims are %s", payload)
	}
	if got, err := VerifyTicket(token, time.Unix(200, 0), depotKeys(key)); got != nil || !errors.Is(err, ErrTicketExpired) {
		t.Errorf("at expiry: %v, %v", got, err)
	}
	changed := func(change func(*Ticket)) Secret {
		ticket := depotTicket()
		change(ticket)
		return value(key.Sign(ticket))
	}
	signedBy := func(method jwt.SigningMethod, key any) Secret {
		return Secret(value(jwt.NewWithClaims(method, &claims{Ticket: ticket}).SignedString(key)))
	}
	for name, token := range map[string]Secret{
		"empty":                     "",
		"null claims":               Secret(strings.Replace(token.Reveal(), strings.Split(token.Reveal(), ".")[1], "bnVsbA", 1)),
		"unknown key":               value(stranger.Sign(depotTicket())),
		"another key under its id":  signedBy(jwt.SigningMethodES256, stranger.key),
		"unsigned":                  signedBy(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType),
		"HMAC":                      signedBy(jwt.SigningMethodHS256, value(x509.MarshalPKIXPublicKey(&key.key.PublicKey))),
		"another realm's name":      changed(func(t *Ticket) { t.AuthRealm = "org.other" }),
		"expires when it is issued": changed(func(t *Ticket) { t.IssuedAt = t.ExpiresAt }),
		"nobody's":                  changed(func(t *Ticket) { t.AuthID = "" }),
	} {
		if got, err := VerifyTicket(token, time.Unix(150, 0), depotKeys(key)); got != nil || !errors.Is(err, ErrTicketInvalid) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
	if IsTicket(Secret(value(jwt.NewWithClaims(jwt.SigningMethodES256, jwt.MapClaims{"sub": "ingrid"}).SignedString(key.key)))) {
		t.Error("another issuer's JWT passes for a ticket")
	}
	if _, err := ParseSigningKey(keyText(elliptic.P384())); err == nil {
		t.Error("a P-384 key is accepted")
	}
}

func FuzzVerifyTicket(f *testing.F) {
	key := value(ParseSigningKey(keyText(elliptic.P256())))
	f.Add(value(key.Sign(depotTicket())).Reveal())
	f.Fuzz(func(t *testing.T, token string) {
		isTicket := IsTicket(Secret(token))
		if got, err := VerifyTicket(Secret(token), time.Unix(150, 0), depotKeys(key)); err == nil && (!isTicket || got.AuthID != "ingrid") {
			t.Errorf("accepted %+v", got)
		}
	})
}
