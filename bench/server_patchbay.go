package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// patchbaySetup is how a workload's Patchbay differs from the defaults.
type patchbaySetup struct {
	// config holds further lines of the configuration file.
	config []string
	// realm holds fields of the realm in the security file; without them it is open.
	realm map[string]any
	// authID is the user that clients log in as, by the trust method.
	authID string
	// command, if set, gives a program that embeds the router, to run in place of `patchbay serve`.
	command func(context.Context) ([]string, error)
}

func (l *lab) buildPatchbay(ctx context.Context) error {
	return l.build(ctx, &l.Binary, "patchbay", "github.com/patchbay-router/patchbay/cmd/patchbay")
}

func (l *lab) patchbayCommand(ctx context.Context, setup patchbaySetup) ([]string, error) {
	if setup.command != nil {
		return setup.command(ctx)
	}
	err := l.buildPatchbay(ctx)
	return []string{l.Binary, "serve"}, err
}

func (l *lab) patchbay(setup patchbaySetup) starter {
	return func(ctx context.Context) (*server, error) {
		command, err := l.patchbayCommand(ctx, setup)
		if err != nil {
			return nil, err
		}
		dir, ports, err := l.workspace(2)
		if err != nil {
			return nil, err
		}
		public, admin := ports[0], ports[1]
		realm := map[string]any{"uri": l.Realm, "security_enabled": false}
		maps.Copy(realm, setup.realm)
		security, err := json.Marshal([]any{realm})
		if err != nil {
			return nil, err
		}
		config := strings.Join(slices.Concat(l.patchbayListeners(public, admin), setup.config, l.Config), "\n")
		configFile := filepath.Join(dir, "patchbay.conf")
		if err := errors.Join(
			os.WriteFile(filepath.Join(dir, "security.json"), security, 0o600),
			os.WriteFile(configFile, []byte(config+"\n"), 0o600),
		); err != nil {
			return nil, err
		}
		s, err := l.launch(ctx, dir, func() error { return patchbayReady(admin) }, command[0], append(command[1:], "--config", configFile)...)
		if err != nil {
			return nil, err
		}
		s.endpoint = l.endpoint("ws", public, "/ws")
		s.endpoint.Realm, s.endpoint.AuthID = l.Realm, setup.authID
		return s, nil
	}
}

func (l *lab) patchbayListeners(public, admin int) []string {
	lines := []string{
		"platform_data_dir = data",
		"security.config_file = security.json",
		"wamp.tcp.enabled = off",
		fmt.Sprint("admin_api.http.port = ", admin),
	}
	if l.certificate == nil {
		return append(lines, "api_gateway.http.ip = 127.0.0.1", fmt.Sprint("api_gateway.http.port = ", public))
	}
	return append(lines,
		"api_gateway.http.enabled = off",
		"api_gateway.https.enabled = on",
		"api_gateway.https.ip = 127.0.0.1",
		fmt.Sprint("api_gateway.https.port = ", public),
		"api_gateway.https.certfile = "+l.certificate.certFile,
		"api_gateway.https.keyfile = "+l.certificate.keyFile,
	)
}

func patchbayReady(adminPort int) error {
	client := http.Client{Timeout: time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get("http://" + loopback(adminPort) + "/ready")
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusNoContent {
		return errors.New("/ready answers " + response.Status)
	}
	return nil
}
