package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/config"
)

// configFlags declares the flags that choose a configuration.
func configFlags(cmd *cobra.Command) *config.Options {
	options := &config.Options{}
	cmd.Flags().StringVarP(&options.Path, "config", "c", "", "configuration file (default: patchbay.conf, then $BONDY_ETC_DIR/bondy.conf)")
	cmd.Flags().StringArrayVar(&options.Overrides, "set", nil, "key=value that overrides the file and the environment; may be repeated")
	return options
}

func newServeCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "serve", Short: "Run the router", Args: cobra.NoArgs}
	options := configFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, diagnostics := config.Load(*options)
		if cfg == nil {
			return fmt.Errorf("the configuration is not valid:\n%w", diagnostics.Err())
		}
		log := newLogger(cmd.ErrOrStderr(), cfg.Operations)
		for _, warning := range diagnostics {
			log.Warn("configuration", "warning", warning.String())
		}
		if cfg.NoFile {
			log.Warn("no configuration file: serving one open realm, realm1, on loopback only")
		}
		return run(cmd.Context(), log, func() (*patchbay.Router, error) { return patchbay.Start(cfg, patchbay.WithLogger(log)) })
	}
	return cmd
}

func newLogger(out io.Writer, settings config.Operations) *slog.Logger {
	options := &slog.HandlerOptions{Level: settings.LogLevel}
	if settings.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(out, options))
	}
	return slog.New(slog.NewTextHandler(out, options))
}

// run starts a router and shuts it down on SIGINT or SIGTERM. A second signal cuts
// the wait for calls short.
func run(ctx context.Context, log *slog.Logger, start func() (*patchbay.Router, error)) error {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	defer signal.Stop(signals)
	router, err := start()
	if err != nil {
		return err
	}
	select {
	case <-signals:
	case <-ctx.Done():
	}
	log.Info("shutting down")
	impatient, cancel := signal.NotifyContext(context.WithoutCancel(ctx), os.Interrupt, syscall.SIGTERM)
	defer cancel()
	if err := router.Shutdown(impatient); err != nil {
		log.Warn("shutdown", "error", err)
	}
	return nil
}
