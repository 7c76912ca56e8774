package demo

import "github.com/patchbay-router/patchbay/config"

// The demo's realm and procedures.
const (
	Realm       = "realm1"
	ListStock   = "com.example.stock.list"
	GetStock    = "com.example.stock.get"
	CreateOrder = "com.example.orders.create"
)

// Service is the gateway's configuration for the API.
func (a *API) Service() config.Service {
	service := config.NewService("shop", a.URL())
	fetch := &service.Auth.Fetch
	fetch.URL, fetch.BodyEncoding, fetch.TokenPath = a.URL()+"/token", "form", "access_token"
	fetch.Body = map[string]config.Secret{"grant_type": "client_credentials", "client_secret": config.Secret(a.clientSecret)}
	service.Auth.Apply.Format = "Bearer {{token}}"
	service.Procedures = []config.Procedure{
		config.NewProcedure(Realm, ListStock, "GET", "/stock"),
		config.NewProcedure(Realm, GetStock, "GET", "/stock/{{item}}"),
		config.NewProcedure(Realm, CreateOrder, "POST", "/orders"),
	}
	return service
}
