package listener

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"

	"github.com/patchbay-router/patchbay/config"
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
	certificate, err := tls.LoadX509KeyPair(files.CertFile, files.KeyFile)
	if err != nil {
		return nil, fmt.Errorf("%s.certfile and .keyfile: %w", settings.Name, err)
	}
	options := &tls.Config{Certificates: []tls.Certificate{certificate}}
	options.MinVersion, options.MaxVersion = files.VersionRange()
	if files.VerifyPeer {
		pem, err := os.ReadFile(files.CACertFile)
		if err != nil {
			return nil, fmt.Errorf("%s.cacertfile: %w", settings.Name, err)
		}
		if options.ClientCAs = x509.NewCertPool(); !options.ClientCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s.cacertfile: %s holds no PEM certificate", settings.Name, files.CACertFile)
		}
		if options.ClientAuth = tls.VerifyClientCertIfGiven; files.FailIfNoPeerCert {
			options.ClientAuth = tls.RequireAndVerifyClientCert
		}
	}
	return options, nil
}
