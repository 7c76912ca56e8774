package wampclient

import (
	"context"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Login says who joins. The zero value is anonymous.
type Login struct {
	AuthID  string
	Methods []string
	// Extra is sent as authextra.
	Extra wamp.Dict
	// Details are added to HELLO's, and replace any of the same name.
	Details wamp.Dict
	// Respond returns the signature that answers a challenge.
	Respond func(*wamp.Challenge) (string, error)
}

// Password logs in with a password in clear text.
func Password(authID, password string) Login { return bearer("password", authID, password) }

// Ticket logs in with a ticket.
func Ticket(authID, ticket string) Login { return bearer("ticket", authID, ticket) }

func bearer(method, authID, secret string) Login {
	respond := func(*wamp.Challenge) (string, error) { return secret, nil }
	return Login{AuthID: authID, Methods: []string{method}, Respond: respond}
}

// CRA logs in by WAMP-CRA, salted or not as the router asks.
func CRA(authID, secret string) Login {
	return Login{AuthID: authID, Methods: []string{"wampcra"}, Respond: func(c *wamp.Challenge) (string, error) {
		challenge, ok := c.Extra["challenge"].(string)
		if !ok {
			return "", errors.New("no challenge text")
		}
		key, err := craKey(secret, c.Extra)
		if err != nil {
			return "", err
		}
		mac := hmac.New(sha256.New, []byte(key))
		mac.Write([]byte(challenge))
		return base64.StdEncoding.EncodeToString(mac.Sum(nil)), nil
	}}
}

func craKey(secret string, extra wamp.Dict) (string, error) {
	const maxIterations, maxKeyLength = 2_000_000, 128
	salt, _ := extra["salt"].(string)
	if salt == "" {
		return secret, nil
	}
	iterations, _ := wamp.AsInt(extra["iterations"])
	keyLength, _ := wamp.AsInt(extra["keylen"])
	if iterations < 1 || iterations > maxIterations || keyLength < 1 || keyLength > maxKeyLength {
		return "", fmt.Errorf("unusable iterations (%d) or keylen (%d)", iterations, keyLength)
	}
	key, err := pbkdf2.Key(sha256.New, secret, []byte(salt), int(iterations), int(keyLength))
	return base64.StdEncoding.EncodeToString(key), err
}

// Cryptosign logs in with an Ed25519 key, without channel binding.
func Cryptosign(authID string, key ed25519.PrivateKey) Login {
	const challengeSize = 32
	return Login{
		AuthID: authID, Methods: []string{"cryptosign"},
		Extra: wamp.Dict{"pubkey": hex.EncodeToString(key.Public().(ed25519.PublicKey))},
		Respond: func(c *wamp.Challenge) (string, error) {
			text, _ := c.Extra["challenge"].(string)
			challenge, err := hex.DecodeString(text)
			if err != nil || len(challenge) != challengeSize {
				return "", errors.New("the challenge is not 32 bytes in hex")
			}
			return hex.EncodeToString(append(ed25519.Sign(key, challenge), challenge...)), nil
		},
	}
}

// Handshake sends HELLO and answers challenges, and leaves conn to the caller. A refusal is
// returned as the *wamp.Abort.
func Handshake(ctx context.Context, conn Conn, realm string, login Login) (*wamp.Welcome, error) {
	for next := wamp.Message(&wamp.Hello{Realm: realm, Details: login.details()}); ; {
		// A router that has refused and closed fails the send, but its ABORT says more.
		sendErr := conn.Send(next)
		reply, err := conn.Receive(ctx)
		switch reply := reply.(type) {
		case nil:
			return nil, errors.Join(err, sendErr)
		case *wamp.Welcome:
			return reply, nil
		case *wamp.Abort:
			return nil, reply
		case *wamp.Challenge:
			if login.Respond == nil || !slices.Contains(login.Methods, reply.Method) {
				return nil, fmt.Errorf("the router asks for %q, which this login cannot answer", reply.Method)
			}
			signature, err := login.Respond(reply)
			if err != nil {
				return nil, fmt.Errorf("answer the %s challenge: %w", reply.Method, err)
			}
			next = &wamp.Authenticate{Signature: signature}
		default:
			return nil, fmt.Errorf("the router sent %s before WELCOME", reply.Type())
		}
	}
}

func (l Login) details() wamp.Dict {
	role := func(names ...string) wamp.Dict {
		features := wamp.Dict{}
		for _, name := range names {
			features[name] = true
		}
		return wamp.Dict{"features": features}
	}
	details := wamp.Dict{"roles": wamp.Dict{
		"caller": role("call_canceling", "call_timeout", "caller_identification", "progressive_call_results"),
		"callee": role("call_canceling", "caller_identification", "pattern_based_registration",
			"progressive_call_results", "registration_revocation", "shared_registration"),
		"publisher":  role("publisher_exclusion", "publisher_identification", "subscriber_blackwhite_listing"),
		"subscriber": role("pattern_based_subscription", "publisher_identification", "subscription_revocation"),
	}}
	if l.AuthID != "" {
		details["authid"] = l.AuthID
	}
	if len(l.Methods) > 0 {
		details["authmethods"] = l.Methods
	}
	if len(l.Extra) > 0 {
		details["authextra"] = l.Extra
	}
	maps.Copy(details, l.Details)
	return details
}
