package main

import (
	"cmp"
	"fmt"
	"io"

	"github.com/patchbay-router/patchbay/protocol/auth"
)

func printOIDCMounts(out io.Writer, mounts []auth.OIDCMount) {
	if len(mounts) > 0 {
		fmt.Fprintln(out, "OIDC logins")
	}
	for _, mount := range mounts {
		scheme := "http(s)"
		if !mount.HTTP {
			scheme = "https"
		} else if !mount.HTTPS {
			scheme = "http"
		}
		fmt.Fprintf(out, "  %s://%s%s/oidc/login\t%s, by %s\n", scheme, cmp.Or(mount.Host, "*"), mount.Base, mount.Realm, mount.Provider)
	}
}
