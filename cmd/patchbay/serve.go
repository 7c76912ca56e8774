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
		var level slog.LevelVar
		level.Set(cfg.Operations.LogLevel)
		log := newLoggerAt(cmd.ErrOrStderr(), cfg.Operations.LogFormat, &level)
		for _, warning := range diagnostics {
			log.Warn("configuration", "warning", warning.String())
		}
		if cfg.NoFile {
			log.Warn("no configuration file: serving one open realm, realm1, on loopback only")
		}
		return run(cmd.Context(), log, func() (*patchbay.Router, error) {
			return patchbay.Start(cfg, patchbay.WithLogger(log), patchbay.WithLogLevel(&level), patchbay.WithConfigSource(*options))
		})
	}
	return cmd
}

func newLogger(out io.Writer, settings config.Operations) *slog.Logger {
	return newLoggerAt(out, settings.LogFormat, settings.LogLevel)
}

func newLoggerAt(out io.Writer, format string, level slog.Leveler) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	if format == "json" {
		return slog.New(slog.NewJSONHandler(out, options))
	}
	return slog.New(slog.NewTextHandler(out, options))
}

// run starts a router, reloads it on SIGHUP and shuts it down on SIGINT or SIGTERM.
// A second such signal cuts the wait for calls short.
func run(ctx context.Context, log *slog.Logger, start func() (*patchbay.Router, error)) error {
	stops, hangups := make(chan os.Signal, 2), make(chan os.Signal, 1)
	signal.Notify(stops, os.Interrupt, syscall.SIGTERM)
	defer signal.Stop(stops)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	router, err := start()
	if err != nil {
		return err
	}
	impatient, hurry := context.WithCancel(context.WithoutCancel(ctx))
	defer hurry()
	// Reloads run apart, so that a slow one cannot delay a shutdown.
	go func() {
		for {
			select {
			case <-hangups:
				_, _ = router.ReloadFile() // it logs its outcome
			case <-impatient.Done():
				return
			}
		}
	}()
	select {
	case <-stops:
	case <-ctx.Done():
	}
	log.Info("shutting down")
	go func() {
		select {
		case <-stops:
			hurry()
		case <-impatient.Done():
		}
	}()
	if err := router.Shutdown(impatient); err != nil {
		log.Warn("shutdown", "error", err)
	}
	return nil
}
