package backplane

import (
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"math/big"
	"time"

	"github.com/patchbay-router/patchbay/config"
)

// masterKey is cluster.secret, stretched: whoever can reach the port sees a public key
// derived from it, and could try guesses against that.
type masterKey []byte

func stretch(secret config.Secret) masterKey {
	const rounds = 100_000
	key, _ := pbkdf2.Key(sha256.New, secret.Reveal(), []byte("patchbay cluster 1"), rounds, sha256.Size) // only lengths can fail
	return key
}

func (k masterKey) derive(purpose string) []byte {
	mac := hmac.New(sha256.New, k)
	mac.Write([]byte(purpose))
	return mac.Sum(nil)
}

// mutualTLS has both ends prove that they hold the key, with no certificate to issue.
func (k masterKey) mutualTLS() (*tls.Config, error) {
	const name = "patchbay.invalid"
	private := ed25519.NewKeyFromSeed(k.derive("tls"))
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), DNSNames: []string{name},
		NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC),
	}
	// Ed25519 is deterministic, so every node makes the same certificate.
	der, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	if err != nil {
		return nil, err
	}
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, err
	}
	trusted := x509.NewCertPool()
	trusted.AddCert(certificate)
	return &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}},
		RootCAs:      trusted, ServerName: name, ClientCAs: trusted, ClientAuth: tls.RequireAndVerifyClientCert,
		MinVersion: tls.VersionTLS13,
	}, nil
}
