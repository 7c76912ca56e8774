package main

import (
	"fmt"
	"io"

	"github.com/patchbay-router/patchbay/actors/gateway"
	"github.com/patchbay-router/patchbay/config"
)

// printProcedures leaves out each service's URL, which may hold a secret.
func printProcedures(out io.Writer, settings config.Gateway) error {
	if err := gateway.Check(settings); err != nil {
		return err
	}
	for _, service := range settings.Services {
		listing, err := gateway.Procedures(service)
		if err != nil {
			return err
		}
		fmt.Fprintln(out, "Procedures of the service", service.Name)
		for _, route := range listing.Routes {
			fmt.Fprintf(out, "  %s\t%s\t%s %s\n", route.Realm, route.URI, route.Method, route.Path)
		}
		for _, skipped := range listing.Skipped {
			fmt.Fprintln(out, "  skipped:", skipped)
		}
	}
	return nil
}
