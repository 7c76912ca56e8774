package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/patchbay-router/patchbay/actors/gateway"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/protocol/rest"
)

// printProcedures leaves out each service's URL, which may hold a secret.
func printProcedures(out io.Writer, cfg *config.Config) error {
	listings, err := gateway.Check(cfg)
	for _, listing := range listings {
		fmt.Fprintln(out, "Procedures of the service", listing.Service)
		if listing.Subject != "" {
			fmt.Fprintf(out, "  %s\t%s.*\tPOST /rpc/ports/%[2]s/request\n", listing.Realm, listing.Subject)
		}
		for _, route := range listing.Routes {
			// A query may hold a key, as the URL may.
			path, _, _ := strings.Cut(route.Path, "?")
			fmt.Fprintf(out, "  %s\t%s\t%s %s%s\n", route.Realm, route.URI, route.Method, path, bodyNote(route.Body))
		}
		for _, skipped := range listing.Skipped {
			fmt.Fprintln(out, "  skipped:", skipped)
		}
		for _, unchecked := range listing.Unchecked {
			fmt.Fprintln(out, "  not checked:", unchecked)
		}
	}
	return err
}

func bodyNote(body rest.Body) string {
	if body.Kwarg == "" {
		return ""
	}
	return ", body from the kwarg " + body.Kwarg
}
