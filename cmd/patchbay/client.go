package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/patchbay-router/patchbay/internal/pemfile"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const clientLeaveTimeout = 2 * time.Second

// clientFlags are what call, publish and subscribe share.
type clientFlags struct {
	url, realm, serializer, caFile string
	timeout                        time.Duration
	login                          loginFlags
}

func (f *clientFlags) addTo(cmd *cobra.Command, timeoutCovers string) {
	flags := cmd.Flags()
	flags.StringVar(&f.url, "url", "ws://127.0.0.1:18080/ws", "the router: ws://, wss://, or RawSocket as tcp://, tls:// or unix://")
	flags.StringVar(&f.realm, "realm", "realm1", "the realm to join")
	flags.StringVar(&f.serializer, "serializer", "json", "json, msgpack or cbor; input and output stay JSON")
	flags.DurationVar(&f.timeout, "timeout", 30*time.Second, "time allowed until "+timeoutCovers+"; 0 for no limit")
	flags.StringVar(&f.caFile, "cacert", "", "a PEM `file` of authorities to trust in place of the system's")
	f.login.addTo(cmd)
	cmd.SilenceUsage = true
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error {
		if strings.HasPrefix(err.Error(), "unknown shorthand flag") {
			return fmt.Errorf("%w (put -- before arguments that start with a dash, such as negative numbers)", err)
		}
		return err
	})
}

// clientRun is a command's joined session.
type clientRun struct {
	*wampclient.Session
	// interrupted ends with Ctrl-C; timed also ends with --timeout.
	interrupted, timed context.Context
}

// withSession joins, runs work and leaves.
func (f *clientFlags) withSession(cmd *cobra.Command, work func(clientRun) error) error {
	options, err := f.dialOptions()
	if err != nil {
		return err
	}
	login, err := f.login.resolve()
	if err != nil {
		return err
	}
	interrupted, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	timed := interrupted
	if f.timeout > 0 {
		var cancel context.CancelFunc
		timed, cancel = context.WithTimeoutCause(timed, f.timeout, fmt.Errorf("timeout: no answer within %s (--timeout)", f.timeout))
		defer cancel()
	}
	conn, err := wampclient.Dial(timed, f.url, options)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return fmt.Errorf("cannot connect: %w (is the router running, and is --url right?)", err)
	} else if err != nil {
		return fmt.Errorf("cannot connect: %w", err)
	}
	session, err := wampclient.Join(timed, conn, f.realm, login)
	if err != nil {
		if timed.Err() != nil {
			err = context.Cause(timed)
		}
		return fmt.Errorf("cannot join %q: %w", f.realm, err)
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.Background(), clientLeaveTimeout)
		defer cancel()
		_ = session.Leave(ctx) // the outcome is settled, however the farewell goes
	}()
	return work(clientRun{session, interrupted, timed})
}

func (f *clientFlags) dialOptions() (options wampclient.Options, err error) {
	var known bool
	if options.Format, known = wamp.ParseFormat(strings.ToLower(f.serializer)); !known {
		return options, fmt.Errorf("--serializer %q: want json, msgpack or cbor", f.serializer)
	}
	if f.timeout < 0 {
		return options, errors.New("--timeout cannot be negative")
	}
	if f.caFile == "" {
		return options, nil
	}
	if scheme, _, _ := strings.Cut(strings.ToLower(f.url), ":"); scheme != "wss" && scheme != "tls" {
		return options, errors.New("--cacert needs a wss:// or tls:// URL")
	}
	trusted, err := pemfile.Authorities(f.caFile)
	if err != nil {
		return options, fmt.Errorf("--cacert: %w", err)
	}
	options.TLS = &tls.Config{RootCAs: trusted}
	return options, nil
}

// needURI is the argument check of a command whose first argument is a URI.
func needURI(what string, takesMore bool) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 || len(args) > 1 && !takesMore {
			return fmt.Errorf("name one %s: %s", what, cmd.UseLine())
		}
		return nil
	}
}

// dropAfter cuts the connection if a request outlasts ctx, which it does when it is stuck in a
// write to a router that has stopped reading.
func (r clientRun) dropAfter(ctx context.Context) (stop func() bool) {
	return context.AfterFunc(ctx, func() { time.AfterFunc(clientLeaveTimeout, r.Drop) })
}
