package backplane

import (
	"crypto/tls"
	"net"
	"testing"

	"github.com/patchbay-router/patchbay/config"
)

func TestDerivedTLSNeedsTheSecretAtBothEnds(t *testing.T) {
	derived := func(secret config.Secret) *tls.Config {
		secure, err := stretch(secret).mutualTLS()
		if err != nil {
			t.Fatal(err)
		}
		return secure
	}
	member, twin, stranger := derived("one secret"), derived("one secret"), derived("another")
	trusting := stranger.Clone()
	trusting.InsecureSkipVerify, trusting.ClientAuth = true, tls.NoClientCert
	trusting.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &stranger.Certificates[0], nil }

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	for name, c := range map[string]struct {
		client, server *tls.Config
		links          bool
	}{"members": {member, twin, true}, "a stranger dials": {trusting, member, false}, "a stranger answers": {member, trusting, false}} {
		accepted := make(chan error)
		go func() {
			conn, err := listener.Accept()
			if err == nil {
				err = tls.Server(conn, c.server).Handshake()
				conn.Close()
			}
			accepted <- err
		}()
		conn, dialErr := tls.Dial("tcp", listener.Addr().String(), c.client)
		if acceptErr := <-accepted; (dialErr == nil && acceptErr == nil) != c.links {
			t.Errorf("%s: %v, %v", name, dialErr, acceptErr)
		}
		if dialErr == nil {
			conn.Close()
		}
	}
}
