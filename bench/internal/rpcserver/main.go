// Command rpcserver is both servers of the jsonrpc workload: a router with one Go route,
// and a bare fasthttp handler that sends each body back unread.
package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"runtime"
	"runtime/pprof"
	"slices"
	"syscall"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/config"
)

type order struct {
	Account uint64  `json:"account"`
	Items   []item  `json:"items,omitempty"`
	Note    string  `json:"note"`
	Open    bool    `json:"open"`
	Price   float64 `json:"price"`
	Qty     int     `json:"qty"`
	Seq     uint64  `json:"seq"`
	Symbol  string  `json:"symbol"`
}

type item struct {
	Kg   float64 `json:"kg"`
	Name string  `json:"name"`
	Qty  int     `json:"qty"`
	SKU  string  `json:"sku"`
}

func main() {
	configFile := flag.String("config", "", "run the router from this file")
	bare := flag.String("bare", "", "or else serve the bare handler at this address")
	certFile, keyFile := flag.String("cert", "", "the bare handler's certificate"), flag.String("key", "", "its key")
	decode := flag.Bool("decode", false, "have the bare handler decode each call and encode its answer")
	// Passing over "serve" lets it stand in for patchbay, to be profiled under any workload.
	os.Args = slices.DeleteFunc(os.Args, func(arg string) bool { return arg == "serve" })
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if path := os.Getenv("PATCHBAY_BENCH_PROFILE"); path != "" && *configFile != "" {
		file, err := os.Create(path)
		if err = errors.Join(err, pprof.StartCPUProfile(file)); err != nil {
			log.Fatal(err)
		}
		defer pprof.StopCPUProfile()
		runtime.SetMutexProfileFraction(1)
		defer saveContention(path + ".mutex")
	}
	if *configFile == "" {
		go func() { log.Fatal(serveBare(*bare, *certFile, *keyFile, *decode)) }()
	} else if err := startRouter(*configFile); err != nil {
		log.Fatal(err)
	}
	<-ctx.Done()
}

func saveContention(path string) {
	var profile bytes.Buffer
	if err := errors.Join(pprof.Lookup("mutex").WriteTo(&profile, 0), os.WriteFile(path, profile.Bytes(), 0o600)); err != nil {
		log.Print(err)
	}
}

func serveBare(address, certFile, keyFile string, decode bool) error {
	server := &fasthttp.Server{Handler: func(ctx *fasthttp.RequestCtx) {
		ctx.SetContentType("application/json")
		ctx.SetBody(ctx.PostBody())
	}}
	if decode {
		server.Handler = answerByHand
	}
	if certFile != "" {
		return server.ListenAndServeTLS(address, certFile, keyFile)
	}
	return server.ListenAndServe(address)
}

func answerByHand(ctx *fasthttp.RequestCtx) {
	var call struct {
		ID     uint64 `json:"id"`
		Params order  `json:"params"`
	}
	if err := json.Unmarshal(ctx.PostBody(), &call); err != nil {
		ctx.Error(err.Error(), fasthttp.StatusBadRequest)
		return
	}
	answer, _ := json.Marshal(struct { // what was just decoded can be encoded
		Version string `json:"jsonrpc"`
		ID      uint64 `json:"id"`
		Result  order  `json:"result"`
	}{"2.0", call.ID, call.Params})
	ctx.SetContentType("application/json")
	ctx.SetBody(answer)
}

func startRouter(configFile string) error {
	cfg, diagnostics := config.Load(config.Options{Path: configFile})
	if err := diagnostics.Err(); err != nil {
		return fmt.Errorf("%s: %w", configFile, err)
	}
	orders := patchbay.NewService("orders").In(cmp.Or(cfg.JSONRPC.Realm, "realm1")).Allow("*", patchbay.Guest)
	patchbay.Route(orders, "echo", func(_ context.Context, o order) (order, error) { return o, nil })
	_, err := patchbay.Start(cfg, patchbay.WithService(orders))
	return err
}
