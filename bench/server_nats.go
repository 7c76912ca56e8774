package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
)

func (l *lab) buildNATS(ctx context.Context) error {
	return l.build(ctx, &l.NATSBinary, "nats-server", "github.com/nats-io/nats-server/v2")
}

// nats starts nats-server with its default settings and a WebSocket listener.
func (l *lab) nats(ctx context.Context) (*server, error) {
	if err := l.buildNATS(ctx); err != nil {
		return nil, err
	}
	dir, ports, err := l.workspace(2)
	if err != nil {
		return nil, err
	}
	security := "no_tls: true"
	if c := l.certificate; c != nil {
		security = fmt.Sprintf("tls { cert_file: %q, key_file: %q }", c.certFile, c.keyFile)
	}
	config := fmt.Sprintf("listen: %q\nwebsocket {\n  listen: %q\n  %s\n}\n", loopback(ports[0]), loopback(ports[1]), security)
	configFile := filepath.Join(dir, "nats.conf")
	if err := os.WriteFile(configFile, []byte(config), 0o600); err != nil {
		return nil, err
	}
	s, err := l.launch(ctx, dir, accepting(ports[1]), l.NATSBinary, "--config", configFile)
	if err != nil {
		return nil, err
	}
	s.endpoint = l.endpoint("ws", ports[1], "/")
	s.endpoint.NATS = true
	return s, nil
}
