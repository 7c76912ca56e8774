package backplane

import (
	"crypto/tls"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/pemfile"
)

// CheckFiles reads the certificates and credentials that Open would.
func CheckFiles(settings *config.Cluster) (err error) {
	switch {
	case settings.NATS.URL != "":
		_, err = fileOptions(settings)
	case settings.TLS.Enabled:
		_, err = routeTLS(&settings.TLS)
	}
	return err
}

// fileOptions are those options for an external NATS that come from files.
func fileOptions(settings *config.Cluster) (options []nats.Option, err error) {
	if file := credentialsFile(settings.NATS.CredentialsFile); file != "" {
		if _, _, err := file.read(); err != nil {
			return nil, err
		}
		options = append(options, nats.UserJWT(file.token, file.sign))
	}
	if settings.TLS.Enabled {
		secure, err := clientTLS(&settings.TLS)
		if err != nil {
			return nil, err
		}
		options = append(options, nats.Secure(secure))
	}
	return options, nil
}

// credentialsFile is read for each connection, so that it can be renewed.
type credentialsFile string

func (f credentialsFile) read() (token string, key nkeys.KeyPair, err error) {
	text, err := config.ReadFile(string(f), nil)
	if err != nil {
		return "", nil, fmt.Errorf("cluster.nats.credentials_file: %w", err)
	}
	token, tokenErr := nkeys.ParseDecoratedJWT(text)
	if key, err = nkeys.ParseDecoratedUserNKey(text); errors.Join(err, tokenErr) != nil {
		return "", nil, fmt.Errorf("cluster.nats.credentials_file: %s does not hold a NATS user's JWT and seed", f)
	}
	return token, key, nil
}

func (f credentialsFile) token() (string, error) {
	token, _, err := f.read()
	return token, err
}

func (f credentialsFile) sign(nonce []byte) ([]byte, error) {
	_, key, err := f.read()
	if err != nil {
		return nil, err
	}
	return key.Sign(nonce)
}

// clientTLS is for the connections that this node makes with cluster.tls on.
func clientTLS(settings *config.ClusterTLS) (*tls.Config, error) {
	files := settings.ClientFiles()
	secure := &tls.Config{InsecureSkipVerify: !files.VerifyPeer}
	secure.MinVersion, secure.MaxVersion = files.VersionRange()
	if files.CertFile != "" {
		certificate, err := pemfile.KeyPair(files.CertFile, files.KeyFile)
		if err != nil {
			return nil, fmt.Errorf("cluster.tls.client.certfile and .keyfile: %w", err)
		}
		secure.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &certificate, nil }
	}
	var err error
	if secure.RootCAs, err = pemfile.Authorities(files.CACertFile); err != nil {
		return nil, fmt.Errorf("cluster.tls.client.cacertfile: %w", err)
	}
	return secure, nil
}

// routeTLS serves both directions, as NATS takes one configuration for a route.
func routeTLS(settings *config.ClusterTLS) (*tls.Config, error) {
	files := &settings.Server
	certificate, err := pemfile.KeyPair(files.CertFile, files.KeyFile)
	if err != nil {
		return nil, fmt.Errorf("cluster.tls.server.certfile and .keyfile: %w", err)
	}
	accepting := &tls.Config{Certificates: []tls.Certificate{certificate}}
	if accepting.MinVersion, accepting.MaxVersion = files.VersionRange(); files.VerifyPeer {
		accepting.ClientAuth = tls.RequireAndVerifyClientCert
		if accepting.ClientCAs, err = pemfile.Authorities(files.CACertFile); err != nil {
			return nil, fmt.Errorf("cluster.tls.server.cacertfile: %w", err)
		}
	}
	both, err := clientTLS(settings)
	if err != nil {
		return nil, err
	}
	both.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) { return accepting, nil }
	return both, nil
}
