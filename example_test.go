package patchbay_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"time"

	"github.com/patchbay-router/patchbay"
)

// start runs a router on free ports, without a log.
func start(services ...*patchbay.Service) *patchbay.Router {
	cfg := patchbay.LocalConfig("shop")
	cfg.UseFreePorts()
	router, err := patchbay.Start(cfg, patchbay.WithLogger(slog.New(slog.DiscardHandler)))
	for _, service := range services {
		if err == nil {
			err = router.Register(service)
		}
	}
	if err != nil {
		log.Fatal(err)
	}
	return router
}

type Item struct {
	SKU string `json:"sku"`
}

func count(_ context.Context, item Item) (int, error) {
	if item.SKU != "A7" {
		return 0, patchbay.Errorf(404, "there is no item %s", item.SKU)
	}
	return 12, nil
}

func Example() {
	stock := patchbay.NewService("stock").Allow("*", patchbay.Guest)
	patchbay.Route(stock, "count", count)

	cfg := patchbay.LocalConfig("shop")
	cfg.UseFreePorts()
	router, err := patchbay.Start(cfg, patchbay.WithService(stock))
	if err != nil {
		log.Fatal(err)
	}
	defer router.Close()

	var left int
	err = router.Call(context.Background(), "stock.count", Item{SKU: "A7"}, &left)
	fmt.Println(left, err)

	err = router.Call(context.Background(), "stock.count", Item{SKU: "B2"}, &left)
	if failure, ok := errors.AsType[*patchbay.Error](err); ok {
		fmt.Println(failure.Code, failure.Type, failure.Message)
	}
	// Output:
	// 12 <nil>
	// 404 NotFound there is no item B2
}

func ExampleRoute() {
	type Order struct {
		SKU  string `json:"sku"`
		Qty  int    `json:"qty"`
		Wrap string `json:"wrap,omitempty"`
	}
	orders := patchbay.NewService("orders").Allow("*", patchbay.Guest)
	patchbay.Route(orders, "place", func(_ context.Context, order Order) (Order, error) { return order, nil }).
		Schema(`{"properties": {"qty": {"minimum": 1}}}`).
		Validate(func(order *Order) error {
			if order.Wrap == "" {
				order.Wrap = "plain"
			}
			return nil
		})
	router := start(orders)
	defer router.Close()

	var placed Order
	err := router.Call(context.Background(), "orders.place", Order{SKU: "A7", Qty: 2}, &placed)
	fmt.Println(placed, err)
	fmt.Println(router.Call(context.Background(), "orders.place", Order{SKU: "A7"}, nil))
	// Output:
	// {A7 2 plain} <nil>
	// InvalidParams: params.qty: minimum: got 0, want 1
}

type Till struct{ cents int }

func (t *Till) Total(context.Context) (int, error) { return t.cents, nil }

func (t *Till) CashUp(ctx context.Context) error {
	_, hasDeadline := ctx.Deadline()
	fmt.Println("system:", patchbay.IsSystem(ctx), "deadline:", hasDeadline)
	return nil
}

func ExampleServiceOf() {
	router := start(patchbay.ServiceOf(&Till{cents: 950}).Allow("total", patchbay.Guest))
	defer router.Close()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()

	var total int
	err := router.Call(ctx, "till.total", nil, &total)
	fmt.Println(total, err)
	fmt.Println(router.Call(ctx, "till.cash_up", nil, nil))
	fmt.Println(router.As(patchbay.System).Call(ctx, "till.cash_up", nil, nil))
	// Output:
	// 950 <nil>
	// MethodNotFound: Method not found
	// system: true deadline: true
	// <nil>
}

func ExampleRouter_Go() {
	stock := patchbay.NewService("stock").Allow("*", patchbay.Guest)
	patchbay.Route(stock, "count", count)
	router := start(stock)
	defer router.Close()

	done := make(chan struct{})
	router.Go(context.Background(), "stock.count", Item{SKU: "A7"}, func(result patchbay.Value, err error) {
		fmt.Println(result, err)
		close(done)
	})
	<-done
	// Output: 12 <nil>
}

func ExampleRouter_Subscribe() {
	router := start()
	defer router.Close()
	ctx := context.Background()

	heard := make(chan string)
	subscription, err := router.Subscribe(ctx, "stock.*", func(event patchbay.Event) {
		var item Item
		if err := event.Decode(&item); err == nil {
			heard <- event.Topic + " " + item.SKU
		}
	})
	if err != nil {
		log.Fatal(err)
	}
	defer subscription.Close()

	if err := router.Publish(ctx, "stock.sold_out", Item{SKU: "A7"}); err != nil {
		log.Fatal(err)
	}
	fmt.Println(<-heard)
	// Output: stock.sold_out A7
}
