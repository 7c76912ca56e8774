// Command embedding is a shop whose Go functions can be called over JSON-RPC and WAMP.
//
//	go run ./examples/embedding
//	curl 127.0.0.1:18080/public/rpc -d '{"method":"stock.reserve","params":{"sku":"A7","qty":2}}'
//	patchbay call stock.count --realm shop --kwargs '{"sku":"A7"}'
//	patchbay subscribe stock.reserved --realm shop
package main

import (
	"context"
	"errors"
	"log"
	"os"
	"os/signal"
	"sync"

	"github.com/patchbay-router/patchbay"
)

type item struct {
	SKU string `json:"sku"`
}

type reservation struct {
	SKU string `json:"sku"`
	Qty int    `json:"qty"`
}

type stock struct {
	router *patchbay.Router
	mu     sync.Mutex
	counts map[string]int
}

func (s *stock) count(_ context.Context, of item) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	count, known := s.counts[of.SKU]
	if !known {
		return 0, patchbay.Errorf(404, "there is no item %s", of.SKU)
	}
	return count, nil
}

func (s *stock) reserve(ctx context.Context, r reservation) (left int, err error) {
	s.mu.Lock()
	if left = s.counts[r.SKU] - r.Qty; left >= 0 {
		s.counts[r.SKU] = left
	}
	s.mu.Unlock()
	if left < 0 {
		return 0, patchbay.Errorf(409, "%s is %d short", r.SKU, -left)
	}
	return left, s.router.Publish(ctx, "stock.reserved", r)
}

func serve(router *patchbay.Router) error {
	s := &stock{router: router, counts: map[string]int{"A7": 12, "B2": 3}}
	service := patchbay.NewService("stock").Allow("*", patchbay.Guest)
	patchbay.Route(service, "count", s.count).Describe("Say how many of an item are left")
	patchbay.Route(service, "reserve", s.reserve).Schema(`{"properties": {"qty": {"minimum": 1}}}`)
	return router.Register(service)
}

func main() {
	router, err := patchbay.Start(patchbay.LocalConfig("shop"))
	if err != nil {
		log.Fatal(err)
	}
	interrupted, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	if err = serve(router); err == nil {
		<-interrupted.Done()
	}
	stop()
	if err := errors.Join(err, router.Shutdown(context.Background())); err != nil {
		log.Fatal(err)
	}
}
