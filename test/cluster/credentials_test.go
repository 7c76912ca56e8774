package cluster_test

import (
	"crypto/tls"
	"os"
	"path/filepath"
	"testing"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nkeys"
	"golang.org/x/text/encoding/unicode"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
)

// operate makes a server trust one operator, and returns a .creds file's text for a user of it.
func operate(t *testing.T, options *server.Options) []byte {
	identity := func(kind nkeys.PrefixByte) (nkeys.KeyPair, string) {
		key, err := nkeys.CreatePair(kind)
		must(t, err)
		public, err := key.PublicKey()
		must(t, err)
		return key, public
	}
	sign := func(claims jwt.Claims, by nkeys.KeyPair) string {
		token, err := claims.Encode(by)
		must(t, err)
		return token
	}
	operator, operatorID := identity(nkeys.PrefixByteOperator)
	_, systemID := identity(nkeys.PrefixByteAccount)
	account, accountID := identity(nkeys.PrefixByteAccount)
	user, userID := identity(nkeys.PrefixByteUser)
	withStorage := jwt.NewAccountClaims(accountID)
	withStorage.Limits.JetStreamLimits = jwt.JetStreamLimits{MemoryStorage: jwt.NoLimit, DiskStorage: jwt.NoLimit, Streams: jwt.NoLimit, Consumer: jwt.NoLimit}
	accounts := &server.MemAccResolver{}
	must(t, accounts.Store(systemID, sign(jwt.NewAccountClaims(systemID), operator)))
	must(t, accounts.Store(accountID, sign(withStorage, operator)))
	options.Username, options.Password = "", ""
	options.TrustedKeys, options.SystemAccount, options.AccountResolver = []string{operatorID}, systemID, accounts
	seed, err := user.Seed()
	must(t, err)
	text, err := jwt.FormatUserConfig(sign(jwt.NewUserClaims(userID), account), seed)
	must(t, err)
	return text
}

func TestNodesMeetOnANATSThatWantsCertificatesAndCredentials(t *testing.T) {
	t.Parallel()
	certificate, file := routertest.NewCertificate(t), filepath.Join(t.TempDir(), "user.creds")
	settings := routertest.ExternalClusterWith(t, routertest.Config(t), 2, func(options *server.Options) {
		options.TLSConfig = &tls.Config{
			Certificates: []tls.Certificate{certificate.Pair}, ClientCAs: certificate.Trust().RootCAs, ClientAuth: tls.RequireAndVerifyClientCert,
		}
		options.TLSTimeout, options.AuthTimeout = routertest.Patience.Seconds(), routertest.Patience.Seconds()
		// This is how PowerShell saves a command's output.
		text, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(operate(t, options))
		must(t, err)
		must(t, os.WriteFile(file, text, 0o600))
	})
	for _, cfg := range settings {
		c := &cfg.Cluster
		c.NATS, c.TLS.Enabled = config.ExternalNATS{URL: c.NATS.URL, CredentialsFile: file}, true
		c.TLS.Client.CertFile, c.TLS.Client.KeyFile, c.TLS.Client.CACertFile = certificate.CertFile, certificate.KeyFile, certificate.CertFile
	}
	nodes := routertest.StartCluster(t, settings)
	callee := node{Router: nodes[0], t: t}.callee("a.b", `{}`)
	dial(t, nodes[1]).Join(routertest.Realm).Say(`[48,1,{},"a.b"]`)
	callee.Expect(`[68,1,"$",{}]`)
}
