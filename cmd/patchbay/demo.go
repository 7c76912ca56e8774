package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/demo"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func newDemoCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "demo", Short: "Run the router with a small REST API behind it, on loopback", Args: cobra.NoArgs}
	cfg := config.Default()
	listeners, flags := &cfg.Listeners, cmd.Flags()
	defaultPort := listeners.HTTP.Port
	flags.IntVar(&listeners.HTTP.Port, "port", defaultPort, "port for WebSocket and JSON-RPC; 0 picks a free one, here and below")
	flags.IntVar(&listeners.AdminHTTP.Port, "admin-port", listeners.AdminHTTP.Port, "port of the admin listener")
	flags.IntVar(&listeners.RawTCP.Port, "tcp-port", listeners.RawTCP.Port, "port for RawSocket")
	flags.BoolVar(&cfg.Operations.Chaos, "chaos", false, "turn on the chaos controls, and the console's crash buttons")
	apiPort := flags.Int("api-port", 0, "port of the REST API (default: a free one)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		api, err := demo.Listen(*apiPort)
		if err != nil {
			return fmt.Errorf("the demo's API: %w", err)
		}
		defer api.Close()
		if cfg.Operations.DataDir, err = os.MkdirTemp("", "patchbay-demo"); err != nil {
			return err
		}
		defer os.RemoveAll(cfg.Operations.DataDir)
		cfg.BindLoopback()
		cfg.Realms = append(cfg.Realms, auth.Realm{URI: demo.Realm, Open: true})
		cfg.JSONRPC.Realm = demo.Realm
		cfg.Gateway.Services = []config.Service{api.Service()}
		cfg.Operations.LogLevel = slog.LevelWarn
		log := newLogger(cmd.ErrOrStderr(), cfg.Operations)
		return run(cmd.Context(), log, func() (*patchbay.Router, error) {
			router, err := patchbay.Start(cfg, patchbay.WithLogger(log))
			if err != nil {
				return nil, fmt.Errorf("%w\n(--port, --admin-port and --tcp-port choose other ports)", err)
			}
			if err := presentDemo(cmd.Context(), cmd.OutOrStdout(), router, api, listeners.HTTP.Port != defaultPort); err != nil {
				return nil, errors.Join(err, router.Close())
			}
			return router, nil
		})
	}
	return cmd
}

// presentDemo makes a first call, as any client would, and suggests the next.
func presentDemo(ctx context.Context, out io.Writer, router *patchbay.Router, api *demo.API, unusualPort bool) error {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	url := fmt.Sprintf("ws://%s/ws", router.Addr("api_gateway.http"))
	client, err := wampclient.Connect(ctx, url, wampclient.Options{}, demo.Realm, wampclient.Login{})
	if err != nil {
		return err
	}
	defer client.Close()
	rpcURL := fmt.Sprintf("http://%s/public/rpc", router.Addr("api_gateway.http"))
	question := wamp.NewPayload(nil, wamp.Dict{"item": "cable"})
	result, err := client.Call(ctx, demo.GetStock, nil, question)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "Patchbay is running.\n\n  WAMP      %s (realm %s)\n  JSON-RPC  %s\n  Console   http://%s (demo --chaos adds crash buttons)\n  REST API  %s (needs a token, which the gateway fetches)\n\n",
		url, demo.Realm, rpcURL, router.Addr("admin_api.http"), api.URL())
	fmt.Fprintf(out, "A WAMP call, answered by GET /stock/cable:\n\n  call    %s %s\n  result  %s\n\n", demo.GetStock, question.Kwargs, result.Kwargs)
	request := fmt.Sprintf(`{"method":%q,"params":%s}`, demo.GetStock, question.Kwargs)
	response, err := postJSON(ctx, rpcURL, request)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "The same procedure over JSON-RPC:\n\n  curl %s -d '%s'\n  %s\n\n", rpcURL, request, response)
	fmt.Fprint(out, "Try these in another terminal (in a clone, `go run ./cmd/patchbay` stands for `patchbay`):\n\n")
	for _, command := range []string{
		"call " + demo.ListStock,
		"call " + demo.CreateOrder + ` --kwargs '{"item":"panel","quantity":2}'`,
		"subscribe com.example.news",
		"publish com.example.news hello",
	} {
		if unusualPort {
			command += " --url " + url
		}
		fmt.Fprintln(out, "  patchbay", command)
	}
	fmt.Fprintln(out, "\nCtrl-C stops it.")
	return nil
}

func postJSON(ctx context.Context, url, body string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(response.Body)
}
