package main

import (
	"io"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/internal/routertest"
)

func TestCheckReadsCertificates(t *testing.T) {
	pair := routertest.NewCertificate(t)
	check := func(keyFile string) error {
		root := newRootCommand()
		root.SetOut(io.Discard)
		root.SetErr(io.Discard)
		root.SetArgs([]string{"check", "--set", "wamp.tls.enabled=on", "--set", "wamp.tls.certfile=" + pair.CertFile, "--set", "wamp.tls.keyfile=" + keyFile})
		return root.Execute()
	}
	if err := check(pair.KeyFile); err != nil {
		t.Error(err)
	}
	if err := check("absent.pem"); err == nil || !strings.Contains(err.Error(), "wamp.tls.certfile and .keyfile") {
		t.Errorf("a missing key gave %v", err)
	}
}
