package auth

import (
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Nonce is the randomness of one challenge.
type Nonce [32]byte

func (n Nonce) text() string { return base64.StdEncoding.EncodeToString(n[:18]) }

// CRAChallenge is the text that a wampcra client signs.
type CRAChallenge string

// NewCRAChallenge binds a challenge to the session that is about to open.
func NewCRAChallenge(who *wamp.Identity, nonce Nonce, now time.Time) CRAChallenge {
	return CRAChallenge(wamp.Encode(wamp.JSON, wamp.Dict{
		"authid": who.AuthID, "authrole": who.AuthRole, "authmethod": MethodCRA, "authprovider": who.AuthProvider,
		"nonce": nonce.text(), "timestamp": now.UTC().Format("2006-01-02T15:04:05.000Z"), "session": who.Session,
	}).Bytes())
}

// Extra is the dict of the CHALLENGE message.
func (c CRAChallenge) Extra(s Salting) wamp.Dict {
	return wamp.Dict{"challenge": string(c), "salt": s.saltText(), "keylen": keyLength, "iterations": s.Iterations}
}

// Verify checks the signature of an AUTHENTICATE message.
func (c CRAChallenge) Verify(hash *PasswordHash, signature string) bool {
	got, err := base64.StdEncoding.DecodeString(signature)
	key := base64.StdEncoding.EncodeToString(hash.craKey)
	return err == nil && hmac.Equal(got, mac([]byte(key), string(c)))
}

// SCRAMChallenge is a wamp-scram exchange that awaits the client's proof.
type SCRAMChallenge struct {
	salting            Salting
	nonce, authMessage string
}

const maxClientNonce = 256

// NewSCRAMChallenge answers a HELLO. The authid is as the client wrote it, since
// the client signs that.
func NewSCRAMChallenge(authID string, authExtra wamp.Dict, s Salting, nonce Nonce) (SCRAMChallenge, error) {
	clientNonce, _ := authExtra["nonce"].(string)
	unfit := func(r rune) bool { return r <= ' ' || r > '~' || r == ',' }
	if clientNonce == "" || len(clientNonce) > maxClientNonce || strings.ContainsFunc(clientNonce, unfit) {
		return SCRAMChallenge{}, fmt.Errorf("wamp-scram needs authextra.nonce, base64 text of at most %d characters", maxClientNonce)
	}
	if authExtra["channel_binding"] != nil {
		return SCRAMChallenge{}, errors.New("wamp-scram channel binding is not supported")
	}
	c := SCRAMChallenge{salting: s, nonce: clientNonce + nonce.text()}
	c.authMessage = scramAuthMessage(authID, clientNonce, c.nonce, s)
	return c, nil
}

func scramAuthMessage(authID, clientNonce, nonce string, s Salting) string {
	const noChannelBinding = "biws" // "n,," in base64
	name := strings.NewReplacer("=", "=3D", ",", "=2C").Replace(authID)
	return fmt.Sprintf("n=%s,r=%s,r=%s,s=%s,i=%d,c=%s,r=%s", name, clientNonce, nonce, s.saltText(), s.Iterations, noChannelBinding, nonce)
}

// Extra is the dict of the CHALLENGE message.
func (c SCRAMChallenge) Extra() wamp.Dict {
	return wamp.Dict{"nonce": c.nonce, "salt": c.salting.saltText(), "kdf": "pbkdf2", "iterations": c.salting.Iterations, "memory": nil}
}

// Verify checks the client's proof and returns the router's own, which WELCOME
// carries as authextra.verifier.
func (c SCRAMChallenge) Verify(hash *PasswordHash, answer *wamp.Authenticate) (verifier string, ok bool) {
	proof, err := base64.StdEncoding.DecodeString(answer.Signature)
	nonce, _ := answer.Extra["nonce"].(string)
	if err != nil || len(proof) != keyLength || nonce != c.nonce || answer.Extra["channel_binding"] != nil {
		return "", false
	}
	subtle.XORBytes(proof, proof, mac(hash.storedKey, c.authMessage))
	if storedKey := sha256.Sum256(proof); !hmac.Equal(storedKey[:], hash.storedKey) {
		return "", false
	}
	return "v=" + base64.StdEncoding.EncodeToString(mac(hash.serverKey, c.authMessage)), true
}

// CryptosignChallenge is the bytes that a cryptosign client signs.
type CryptosignChallenge Nonce

// Extra is the dict of the CHALLENGE message. It declines channel binding, and the
// client decides whether to go on without.
func (c CryptosignChallenge) Extra() wamp.Dict {
	return wamp.Dict{"challenge": hex.EncodeToString(c[:]), "channel_binding": nil}
}

// Verify checks a signature, alone or followed by the signed bytes, against a
// public key. Both are in hex.
func (c CryptosignChallenge) Verify(publicKey, signature string) bool {
	key, keyErr := hex.DecodeString(publicKey)
	signed, err := hex.DecodeString(signature)
	if keyErr != nil || err != nil || len(key) != ed25519.PublicKeySize || len(signed) < ed25519.SignatureSize {
		return false
	}
	echo := signed[ed25519.SignatureSize:]
	return (len(echo) == 0 || hmac.Equal(echo, c[:])) && ed25519.Verify(key, c[:], signed[:ed25519.SignatureSize])
}
