package main

import (
	"cmp"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/patchbay-router/patchbay/internal/wampclient"
)

const secretVariable = "PATCHBAY_SECRET"

type loginFlags struct {
	method, authID, secret, secretFile string
}

func (f *loginFlags) addTo(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.authID, "authid", "", "the user to log in as (default: anonymous)")
	flags.StringVar(&f.method, "auth", "", "the login `method`: wampcra (the default), password, ticket, cryptosign or trust")
	flags.StringVar(&f.secretFile, "secret-file", "", "a `file` with the password, ticket or private key; or set "+secretVariable)
	flags.StringVar(&f.secret, "secret", "", "the secret itself, which other users can see in the process list")
	cmd.MarkFlagsMutuallyExclusive("secret", "secret-file")
}

func (f *loginFlags) resolve() (login wampclient.Login, err error) {
	if *f == (loginFlags{}) {
		return login, nil
	}
	// WAMP-CRA is the default because it never sends the password.
	method := cmp.Or(strings.ToLower(f.method), "wampcra")
	withSecret := map[string]func(authID, secret string) wampclient.Login{
		"password": wampclient.Password, "wampcra": wampclient.CRA, "ticket": wampclient.Ticket,
	}[method]
	switch {
	case withSecret == nil && method != "cryptosign" && method != "trust":
		return login, fmt.Errorf("--auth %q: want wampcra, password, ticket, cryptosign or trust", f.method)
	case f.authID == "":
		return login, errors.New("logging in needs --authid")
	case method == "trust" && f.secret+f.secretFile != "":
		return login, errors.New("--auth trust takes no secret")
	case method == "trust":
		return wampclient.Login{AuthID: f.authID, Methods: []string{method}}, nil
	}
	secret, err := f.readSecret()
	if err != nil {
		return login, err
	}
	if withSecret != nil {
		return withSecret(f.authID, secret), nil
	}
	key, err := parseSigningKey(secret)
	if err != nil {
		return login, err
	}
	return wampclient.Cryptosign(f.authID, key), nil
}

func (f *loginFlags) readSecret() (string, error) {
	if f.secretFile == "" {
		if secret := cmp.Or(f.secret, os.Getenv(secretVariable)); secret != "" {
			return secret, nil
		}
		return "", errors.New("logging in needs a secret: pass --secret-file or --secret, or set " + secretVariable)
	}
	content, err := readClientFile(f.secretFile)
	if err != nil {
		return "", fmt.Errorf("--secret-file: %w", err)
	}
	secret := strings.TrimRight(string(content), "\r\n")
	if secret == "" {
		return "", fmt.Errorf("--secret-file: %s is empty", f.secretFile)
	}
	return secret, nil
}

// readClientFile reads text, also when an editor gave it a byte-order mark or saved it as UTF-16.
func readClientFile(path string) ([]byte, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	content, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), content)
	return content, err
}

// parseSigningKey hides the parsers' errors, which may quote the key.
func parseSigningKey(text string) (ed25519.PrivateKey, error) {
	if block, _ := pem.Decode([]byte(text)); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(ed25519.PrivateKey); ok {
			return key, nil
		}
	}
	// Some libraries store the public key after the seed.
	if raw, err := hex.DecodeString(strings.TrimSpace(text)); err == nil && (len(raw) == ed25519.SeedSize || len(raw) == ed25519.PrivateKeySize) {
		return ed25519.NewKeyFromSeed(raw[:ed25519.SeedSize]), nil
	}
	return nil, errors.New("the cryptosign secret must be an Ed25519 private key: 64 hex digits, or unencrypted PKCS #8 PEM")
}
