package main

import (
	"io"
	"os"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/patchbay-router/patchbay/internal/routertest"
)

func checkWith(settings ...string) error {
	root := newRootCommand()
	root.SetOut(io.Discard)
	root.SetErr(io.Discard)
	args := []string{"check"}
	for _, setting := range settings {
		args = append(args, "--set", setting)
	}
	root.SetArgs(args)
	return root.Execute()
}

func TestCheckReadsCertificatesHoweverTheyWereSaved(t *testing.T) {
	for _, saved := range []encoding.Encoding{unicode.UTF8, unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)} {
		pair := routertest.NewCertificate(t)
		for _, file := range []string{pair.CertFile, pair.KeyFile} {
			text, err := os.ReadFile(file)
			routertest.Must(t, err)
			text, err = saved.NewEncoder().Bytes([]byte(strings.ReplaceAll(string(text), "\n", "\r\n")))
			routertest.Must(t, err)
			routertest.Must(t, os.WriteFile(file, text, 0o600))
		}
		for prefix, switches := range map[string][]string{
			"wamp.tls":           {"wamp.tls.enabled=on"},
			"cluster.tls.server": {"cluster.tls.enabled=on", "cluster.peers=127.0.0.1:1", "cluster.secret=long-enough-for-a-test"},
		} {
			check := func(keyFile, authorities string) error {
				return checkWith(append(switches, prefix+".verify=verify_peer", prefix+".certfile="+pair.CertFile, prefix+".keyfile="+keyFile, prefix+".cacertfile="+authorities)...)
			}
			if err := check(pair.KeyFile, pair.CertFile); err != nil {
				t.Errorf("%s as %v: %v", prefix, saved, err)
			}
			if err := check("absent.pem", pair.CertFile); err == nil || !strings.Contains(err.Error(), prefix+".certfile and .keyfile") {
				t.Errorf("a missing key gave %v", err)
			}
			if err := check(pair.KeyFile, pair.KeyFile); err == nil || !strings.Contains(err.Error(), prefix+".cacertfile") {
				t.Errorf("a key in place of authorities gave %v", err)
			}
		}
	}
}

func TestCheckReadsTheCredentialsForNATS(t *testing.T) {
	err := checkWith("cluster.nats.url=nats://127.0.0.1:1", "cluster.nats.credentials_file="+routertest.NewCertificate(t).KeyFile)
	if err == nil || !strings.Contains(err.Error(), "does not hold a NATS user's JWT and seed") {
		t.Errorf("the wrong kind of file gave %v", err)
	}
}
