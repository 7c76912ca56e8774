package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/adminapi"
	"github.com/patchbay-router/patchbay/internal/pemfile"
)

const (
	defaultAdminURL = "http://127.0.0.1:18081"
	adminTimeout    = 30 * time.Second
)

// adminFlags lead to a running router's admin listener.
type adminFlags struct{ url, configFile, caFile string }

// addAdminFlags declares the flags on a command and its subcommands. The token has
// none, since other users can read a command line.
func addAdminFlags(cmd *cobra.Command) *adminFlags {
	f, flags := &adminFlags{}, cmd.PersistentFlags()
	flags.StringVar(&f.url, "admin", "", "the admin listener's `URL` (default "+defaultAdminURL+"); its token is read from $PATCHBAY_ADMIN_TOKEN")
	flags.StringVarP(&f.configFile, "config", "c", "", "take the admin listener's address and token from this configuration `file`")
	flags.StringVar(&f.caFile, "cacert", "", "a PEM `file` of authorities to trust in place of the system's")
	return f
}

func (f *adminFlags) client() (*adminapi.Client, error) {
	transport := &http.Transport{}
	client := &adminapi.Client{URL: f.url, Token: config.Secret(os.Getenv("PATCHBAY_ADMIN_TOKEN")), HTTP: &http.Client{Transport: transport}}
	if f.configFile != "" {
		cfg, diagnostics := config.Load(config.Options{Path: f.configFile})
		if cfg == nil {
			return nil, fmt.Errorf("the configuration is not valid:\n%w", diagnostics.Err())
		}
		client.Token = cmp.Or(client.Token, cfg.Operations.AdminToken)
		if client.URL = cmp.Or(client.URL, adminURL(cfg)); client.URL == "" {
			return nil, errors.New("the configuration has no admin listener on a fixed port; use --admin")
		}
	}
	if client.URL = cmp.Or(client.URL, defaultAdminURL); !strings.Contains(client.URL, "://") {
		client.URL = "http://" + client.URL
	}
	if f.caFile != "" {
		trusted, err := pemfile.Authorities(f.caFile)
		if err != nil {
			return nil, fmt.Errorf("--cacert: %w", err)
		}
		transport.TLSClientConfig = &tls.Config{RootCAs: trusted}
	}
	return client, nil
}

func adminURL(cfg *config.Config) string {
	l, scheme := cfg.Listeners.AdminHTTP, "http://"
	if !l.Enabled {
		l, scheme = cfg.Listeners.AdminHTTPS, "https://"
	}
	if !l.Enabled || l.Port == 0 {
		return ""
	}
	if l.IP == "" || l.IP == "0.0.0.0" || l.IP == "::" {
		l.IP = "127.0.0.1"
	}
	return scheme + l.Address()
}

// run makes a command's body out of a few admin requests.
func (f *adminFlags) run(work func(ctx context.Context, admin *adminapi.Client, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		client, err := f.client()
		if err != nil {
			return err
		}
		defer client.HTTP.CloseIdleConnections()
		ctx, cancel := context.WithTimeout(cmd.Context(), adminTimeout)
		defer cancel()
		return work(ctx, client, args)
	}
}
