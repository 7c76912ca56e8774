package main

import (
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/config"
)

func TestCheckListsAPortsService(t *testing.T) {
	service := config.NewService("store", "http://shop.invalid")
	service.Protocol, service.Subject, service.Realm = "ports", "shop", "r"
	cfg := config.Default()
	cfg.Gateway.Services = []config.Service{service}
	var out strings.Builder
	if err := printProcedures(&out, cfg); err != nil || out.String() != "Procedures of the service store\n  r\tshop.*\tPOST /rpc/ports/shop/request\n" {
		t.Errorf("got %v and\n%s", err, &out)
	}
}
