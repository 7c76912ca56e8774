package listener

import (
	"crypto/tls"
	"fmt"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/pemfile"
)

// LoadCertificates reads the files that settings name. Calling commit uses them for
// new connections; until then nothing has changed.
func (l *Listener) LoadCertificates(settings config.Listener) (commit func(), err error) {
	if settings.TLS == nil {
		return func() {}, nil
	}
	options, err := ReadTLS(settings)
	if err != nil {
		return nil, err
	}
	options.NextProtos = l.protocols
	return func() { l.tls.Store(options) }, nil
}

// ReadTLS reads the files of a listener that has TLS settings.
func ReadTLS(settings config.Listener) (*tls.Config, error) {
	files := settings.TLS
	certificate, err := pemfile.KeyPair(files.CertFile, files.KeyFile)
	if err != nil {
		return nil, fmt.Errorf("%s.certfile and .keyfile: %w", settings.Name, err)
	}
	options := &tls.Config{Certificates: []tls.Certificate{certificate}}
	options.MinVersion, options.MaxVersion = files.VersionRange()
	if files.VerifyPeer {
		// The system's authorities would admit anyone who has a certificate.
		if files.CACertFile == "" {
			return nil, fmt.Errorf("%s.cacertfile: verify_peer needs the authorities that sign client certificates", settings.Name)
		}
		if options.ClientCAs, err = pemfile.Authorities(files.CACertFile); err != nil {
			return nil, fmt.Errorf("%s.cacertfile: %w", settings.Name, err)
		}
		if options.ClientAuth = tls.VerifyClientCertIfGiven; files.FailIfNoPeerCert {
			options.ClientAuth = tls.RequireAndVerifyClientCert
		}
	}
	return options, nil
}
