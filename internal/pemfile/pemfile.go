// Package pemfile reads certificates and keys however they were saved. Package tls
// takes a file with a byte-order mark for one that holds nothing.
package pemfile

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"

	"github.com/patchbay-router/patchbay/config"
)

// KeyPair reads a certificate chain and its private key.
func KeyPair(certFile, keyFile string) (tls.Certificate, error) {
	chain, err := config.ReadFile(certFile, nil)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := config.ReadFile(keyFile, nil)
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(chain, key)
}

// Authorities reads the certificates to trust. If no file is named it returns nil,
// which means the system's.
func Authorities(file string) (*x509.CertPool, error) {
	if file == "" {
		return nil, nil
	}
	text, err := config.ReadFile(file, nil)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no PEM certificate", file)
	}
	return pool, nil
}
