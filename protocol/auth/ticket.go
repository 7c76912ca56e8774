package auth

import (
	"cmp"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// ScopeAll is the client or device of a ticket that is tied to none.
const ScopeAll = "all"

// MaxScopeLength is the most bytes in the name of a ticket's client or device.
const MaxScopeLength = 254

// maxTicketLength bounds the work that an unverified ticket can cause.
const maxTicketLength = 32 << 10

// The ways in which a ticket fails to verify.
var (
	ErrTicketInvalid = errors.New("the ticket is not valid")
	ErrTicketExpired = errors.New("the ticket has expired")
)

// Ticket holds the claims of a JWT that the router issued. Times are Unix seconds.
type Ticket struct {
	ID string `json:"id"`
	// AuthRealm holds the user's credentials and the signing key.
	AuthRealm  string      `json:"authrealm"`
	AuthID     string      `json:"authid"`
	AuthMethod string      `json:"authmethod"`
	IssuedBy   string      `json:"issued_by"`
	IssuedOn   string      `json:"issued_on"`
	IssuedAt   int64       `json:"issued_at"`
	ExpiresAt  int64       `json:"expires_at"`
	Scope      TicketScope `json:"scope"`
	KeyID      string      `json:"kid"`
	// Generation rises each time all the user's tickets are revoked. IssuedAt is
	// too coarse to tell the tickets before that moment from those after.
	Generation int64 `json:"generation,omitempty"`
	// Refresh marks a ticket that logs nobody in, and can only be shown to get another.
	Refresh bool `json:"refresh,omitempty"`

	// The rest is for OIDC logins. The refresh token is left out on purpose.

	AuthRoles                []string `json:"authroles,omitempty"`
	OIDCProvider             string   `json:"oidc_provider,omitempty"`
	OIDCIDToken              string   `json:"oidc_id_token,omitempty"`
	OIDCAccessTokenExpiresIn int64    `json:"oidc_access_token_expires_in,omitempty"`
}

// TicketScope says where a ticket works. A user has one current ticket per scope.
type TicketScope struct {
	// Realm is empty for a ticket that works in every realm that shares the user.
	Realm    string `json:"realm,omitempty"`
	ClientID string `json:"client_id"`
	DeviceID string `json:"device_id"`
}

// Kind is "local", "sso", "client_local" or "client_sso".
func (s TicketScope) Kind() string {
	kind := "local"
	if s.Realm == "" {
		kind = "sso"
	}
	if s.ClientID != ScopeAll {
		return "client_" + kind
	}
	return kind
}

// Expiry is the moment from which the ticket is refused.
func (t *Ticket) Expiry() time.Time { return time.Unix(t.ExpiresAt, 0) }

// claims lets golang-jwt check expires_at as it would exp.
type claims struct {
	*Ticket
	jwt.RegisteredClaims `json:"-"`
}

func (c *claims) GetExpirationTime() (*jwt.NumericDate, error) {
	return jwt.NewNumericDate(c.Expiry()), nil
}

// SigningKey signs and verifies tickets.
type SigningKey struct {
	id  string
	key *ecdsa.PrivateKey
}

// ParseSigningKey reads a P-256 private key in SEC 1 or PKCS #8 PEM.
func ParseSigningKey(pem Secret) (SigningKey, error) {
	key, err := jwt.ParseECPrivateKeyFromPEM([]byte(fromPrivateKeyBlock(pem.Reveal())))
	if err != nil || key.Curve != elliptic.P256() {
		return SigningKey{}, errors.New("is not a P-256 private key in PEM")
	}
	public, err := x509.MarshalPKIXPublicKey(&key.PublicKey)
	if err != nil {
		return SigningKey{}, err
	}
	digest := sha256.Sum256(public)
	return SigningKey{base64.RawURLEncoding.EncodeToString(digest[:12]), key}, nil
}

// fromPrivateKeyBlock skips the parameters that openssl ecparam writes first.
func fromPrivateKeyBlock(pem string) string {
	if _, rest, found := strings.Cut(pem, "-----END EC PARAMETERS-----"); found {
		return rest
	}
	return pem
}

// ID is the kid of the key's tickets. It follows from the key alone.
func (k SigningKey) ID() string { return k.id }

// Sign sets the ticket's KeyID and returns its JWT.
func (k SigningKey) Sign(t *Ticket) (Secret, error) {
	t.KeyID = k.id
	token, err := jwt.NewWithClaims(jwt.SigningMethodES256, &claims{Ticket: t}).SignedString(k.key)
	return Secret(token), err
}

// Cipher encrypts with a key derived from this one, so that whoever can verify a
// realm's tickets can also read what another node sealed.
func (k SigningKey) Cipher() (cipher.AEAD, error) {
	secret, err := k.key.Bytes()
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(mac(secret, "patchbay sealing key v1"))
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

// IsTicket reports whether a token claims to be a ticket and not some other
// issuer's JWT. It verifies nothing.
func IsTicket(token Secret) bool {
	if len(token) > maxTicketLength {
		return false
	}
	c := &claims{Ticket: &Ticket{}}
	_, _, err := jwt.NewParser().ParseUnverified(token.Reveal(), c)
	return err == nil && c.AuthRealm != "" && c.KeyID != ""
}

// VerifyTicket checks a JWT's signature and times; keysOf gives a realm's keys.
// The error is ErrTicketInvalid or, for a genuine ticket, ErrTicketExpired.
func VerifyTicket(token Secret, now time.Time, keysOf func(realm string) []SigningKey) (*Ticket, error) {
	if len(token) > maxTicketLength {
		return nil, ErrTicketInvalid
	}
	c := &claims{Ticket: &Ticket{}}
	_, err := jwt.ParseWithClaims(token.Reveal(), c, func(*jwt.Token) (any, error) {
		for _, k := range keysOf(c.AuthRealm) {
			if k.id == c.KeyID {
				return &k.key.PublicKey, nil
			}
		}
		return nil, ErrTicketInvalid
	}, jwt.WithValidMethods([]string{jwt.SigningMethodES256.Alg()}), jwt.WithExpirationRequired(),
		jwt.WithStrictDecoding(), jwt.WithTimeFunc(func() time.Time { return now }))
	switch {
	case errors.Is(err, jwt.ErrTokenExpired):
		return nil, ErrTicketExpired
	case err != nil, c.Ticket.ID == "", c.AuthID == "", c.Ticket.ExpiresAt <= c.Ticket.IssuedAt:
		return nil, ErrTicketInvalid
	}
	c.Scope.ClientID, c.Scope.DeviceID = cmp.Or(c.Scope.ClientID, ScopeAll), cmp.Or(c.Scope.DeviceID, ScopeAll)
	return c.Ticket, nil
}
