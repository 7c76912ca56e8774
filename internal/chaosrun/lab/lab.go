// Package lab runs the routers of a chaos run as child processes, with all they talk to.
package lab

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// Options describe a lab.
type Options struct {
	// Executable is run as "serve --config FILE".
	Executable string
	// Dir gets a folder for each node, with its configuration, data and log.
	Dir   string
	Nodes int
	// Isolated gives each node a network namespace, so that it can be cut off.
	Isolated bool

	// Work is given the body of each request that an upstream service accepts.
	Work func(body []byte)
	// Crashed is told of an exit or panic that nobody asked for.
	Crashed func(what string)
	// Disclosed is told where a secret has shown up.
	Disclosed func(where string)
}

// Lab is a router, or a cluster of them.
type Lab struct {
	Nodes []*Node

	options Options
	mark    string
	// hub joins the nodes' namespaces, if they have any.
	hub *namespace
}

// Start starts the nodes and waits until each is ready.
func Start(ctx context.Context, options Options) (*Lab, error) {
	l := &Lab{options: options, mark: "secret" + rand.Text()[:10]}
	if err := l.start(ctx); err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

func (l *Lab) start(ctx context.Context) error {
	for i := range l.options.Nodes {
		name := fmt.Sprint("node", i+1)
		l.Nodes = append(l.Nodes, &Node{Name: name, lab: l, dir: filepath.Join(l.options.Dir, name), adminToken: l.mark + rand.Text()})
	}
	if err := l.formCluster(ctx); err != nil {
		return err
	}
	for _, n := range l.Nodes {
		var listener net.Listener
		err := n.network.enter(func() (err error) {
			listener, err = net.Listen("tcp", "127.0.0.1:0")
			return err
		})
		if err != nil {
			return err
		}
		n.Mocks = startMocks(listener, l.mark, l.options.Work)
		// Without keep-alive, what the run asks of a node leaves no descriptor behind.
		n.http = &http.Client{Transport: &http.Transport{DialContext: n.Dial, DisableKeepAlives: true}}
		if err := errors.Join(os.MkdirAll(n.dir, 0o700), n.Revise()); err != nil {
			return err
		}
		if err := n.Start(); err != nil {
			return err
		}
	}
	for _, n := range l.Nodes {
		if err := n.AwaitReady(ctx); err != nil {
			return err
		}
	}
	return nil
}

// HoldsSecret reports whether text has any of the lab's tokens, keys or passwords in it.
func (l *Lab) HoldsSecret(text string) bool { return strings.Contains(text, l.mark) }

// Close kills what still runs, and gives up the namespaces.
func (l *Lab) Close() {
	for _, n := range l.Nodes {
		if n.Kill(); n.Mocks != nil {
			n.Mocks.server.Close()
		}
		n.network.close()
	}
	l.hub.close()
}

// Until repeats an attempt until it succeeds. When ctx ends it returns the last failure.
func Until(ctx context.Context, attempt func() error) error {
	const longestPause = 100 * time.Millisecond
	var failure error
	for pause := time.Millisecond; ; pause = min(pause+pause/2, longestPause) {
		err := attempt()
		if err == nil {
			return nil
		}
		// An attempt that was cut short says less than the one before it.
		if failure == nil || ctx.Err() == nil {
			failure = err
		}
		if Sleep(ctx, pause) != nil {
			return failure
		}
	}
}

// Sleep waits, unless ctx ends first.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err()
}
