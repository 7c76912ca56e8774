// Package demo is the small REST API that `patchbay demo` puts behind the gateway:
// a shop's stock, open only to holders of a token from its OAuth2 endpoint.
package demo

import (
	"crypto/rand"
	"crypto/subtle"
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/valyala/fasthttp"
)

const tokenLife = 5 * time.Minute

// API is the running REST API.
type API struct {
	listener net.Listener
	server   *fasthttp.Server
	// Both are made anew at each start.
	clientSecret, signingKey string

	mu     sync.Mutex
	stock  map[string]int
	orders int
}

type item struct {
	Item    string `json:"item"`
	InStock int    `json:"in_stock"`
}

type problem struct {
	Error string `json:"error"`
}

// Listen starts the API on a port of loopback; 0 picks a free one.
func Listen(port int) (*API, error) {
	listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
	if err != nil {
		return nil, err
	}
	a := &API{
		listener: listener, clientSecret: rand.Text(), signingKey: rand.Text() + rand.Text(),
		stock: map[string]int{"cable": 120, "jack": 4000, "panel": 7},
	}
	a.server = &fasthttp.Server{Handler: a.handle, SecureErrorLogMessage: true}
	go func() { _ = a.server.Serve(listener) }() // it ends with Close
	return a, nil
}

// URL is where the API listens.
func (a *API) URL() string { return "http://" + a.listener.Addr().String() }

// Close stops the API.
func (a *API) Close() {
	_ = a.server.Shutdown()
	a.listener.Close() // in case Serve had not yet taken it
}

func (a *API) handle(ctx *fasthttp.RequestCtx) {
	route := string(ctx.Method()) + " " + string(ctx.Path())
	if route == "POST /token" {
		a.issueToken(ctx)
		return
	}
	if !a.authorized(ctx) {
		reply(ctx, fasthttp.StatusUnauthorized, problem{"a bearer token from POST /token is required"})
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	name, oneItem := strings.CutPrefix(route, "GET /stock/")
	switch count, known := a.stock[name]; {
	case oneItem && known:
		reply(ctx, fasthttp.StatusOK, item{name, count})
	case route == "GET /stock":
		var items []item
		for _, name := range slices.Sorted(maps.Keys(a.stock)) {
			items = append(items, item{name, a.stock[name]})
		}
		reply(ctx, fasthttp.StatusOK, items)
	case route == "POST /orders":
		a.order(ctx)
	default:
		reply(ctx, fasthttp.StatusNotFound, problem{"not found"})
	}
}

func (a *API) order(ctx *fasthttp.RequestCtx) {
	var order struct {
		ID       int    `json:"id"`
		Item     string `json:"item"`
		Quantity int    `json:"quantity"`
	}
	err := json.Unmarshal(ctx.PostBody(), &order)
	switch count, known := a.stock[order.Item]; {
	case err != nil || !known || order.Quantity < 1:
		reply(ctx, fasthttp.StatusUnprocessableEntity, problem{"expected an item from GET /stock and a quantity of 1 or more"})
	case order.Quantity > count:
		reply(ctx, fasthttp.StatusConflict, problem{fmt.Sprintf("only %d in stock", count)})
	default:
		a.stock[order.Item] -= order.Quantity
		a.orders++
		order.ID = a.orders
		reply(ctx, fasthttp.StatusCreated, order)
	}
}

func (a *API) issueToken(ctx *fasthttp.RequestCtx) {
	if subtle.ConstantTimeCompare(ctx.PostArgs().Peek("client_secret"), []byte(a.clientSecret)) != 1 {
		reply(ctx, fasthttp.StatusUnauthorized, problem{"invalid_client"})
		return
	}
	claims := jwt.RegisteredClaims{ExpiresAt: jwt.NewNumericDate(time.Now().Add(tokenLife))}
	token, err := jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString([]byte(a.signingKey))
	if err != nil {
		reply(ctx, fasthttp.StatusInternalServerError, problem{"server_error"})
		return
	}
	reply(ctx, fasthttp.StatusOK, struct {
		Token     string  `json:"access_token"`
		Type      string  `json:"token_type"`
		ExpiresIn float64 `json:"expires_in"`
	}{token, "Bearer", tokenLife.Seconds()})
}

func (a *API) authorized(ctx *fasthttp.RequestCtx) bool {
	token, isBearer := strings.CutPrefix(string(ctx.Request.Header.Peek("Authorization")), "Bearer ")
	_, err := jwt.Parse(token, func(*jwt.Token) (any, error) { return []byte(a.signingKey), nil },
		jwt.WithValidMethods([]string{"HS256"}), jwt.WithExpirationRequired())
	return isBearer && err == nil
}

func reply[T any](ctx *fasthttp.RequestCtx, status int, body T) {
	ctx.SetStatusCode(status)
	ctx.SetContentType("application/json")
	_ = json.NewEncoder(ctx).Encode(body) // these types always encode
}
