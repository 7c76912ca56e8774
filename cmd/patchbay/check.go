package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/patchbay-router/patchbay/actors/cluster"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/transports/listener"
)

var errInvalidConfig = errors.New("the configuration is not valid")

func newCheckCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "check", Short: "Check a configuration and show what it would run", Args: cobra.NoArgs}
	options := configFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, diagnostics := config.Load(*options)
		for _, diagnostic := range diagnostics {
			fmt.Fprintln(cmd.ErrOrStderr(), diagnostic.String())
		}
		if cfg == nil {
			return errInvalidConfig
		}
		if cfg.NoFile {
			fmt.Fprintln(cmd.ErrOrStderr(), "no configuration file was found; this is what runs without one")
		}
		out := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
		defer out.Flush()
		printRealms(out, cfg.Realms)
		printListeners(out, cfg)
		printCluster(out, cfg)
		printOIDCMounts(out, cfg.OIDC.Mounts)
		return errors.Join(printProcedures(out, cfg), checkCertificates(cfg))
	}
	return cmd
}

func checkCertificates(cfg *config.Config) (all error) {
	for _, l := range cfg.TCPListeners() {
		if l.Enabled && l.TLS != nil {
			_, err := listener.ReadTLS(*l)
			all = errors.Join(all, err)
		}
	}
	if cfg.Cluster.On() {
		all = errors.Join(all, cluster.CheckFiles(&cfg.Cluster))
	}
	return all
}

func printRealms(out io.Writer, realms []auth.Realm) {
	fmt.Fprintln(out, "Realms")
	for _, realm := range realms {
		summary := fmt.Sprintf("%d users, %d groups, %d sources, %d grants", len(realm.Users), len(realm.Groups), len(realm.Sources), len(realm.Grants))
		switch {
		case realm.RefuseConnections:
			summary = "takes no connections"
		case realm.Open:
			summary = "open to everyone"
		}
		fmt.Fprintf(out, "  %s\t%s\n", realm.URI, summary)
	}
}

func printListeners(out io.Writer, cfg *config.Config) {
	fmt.Fprintln(out, "Listeners")
	for _, l := range cfg.TCPListeners() {
		if l.Enabled {
			fmt.Fprintf(out, "  %s\t%s\n", l.Name, l.Address())
		}
	}
	if unix := cfg.Listeners.Unix; unix.Enabled {
		fmt.Fprintf(out, "  wamp.unix\t%s\n", unix.Path)
	}
}

func printCluster(out io.Writer, cfg *config.Config) {
	c := &cfg.Cluster
	if !c.On() {
		return
	}
	fmt.Fprintf(out, "Cluster\n  nodename\t%s\n", cfg.NodeName())
	if c.NATS.URL != "" { // which may hold a password
		fmt.Fprintln(out, "  peers\tthose on the NATS at cluster.nats.url")
		return
	}
	peers := c.ListedPeers()
	if c.Discovery.UsesDNS() {
		peers = append(peers, "those in DNS at "+c.Discovery.Query)
	}
	fmt.Fprintf(out, "  listener\t%s\n  peers\t%s\n", net.JoinHostPort(c.BindIP(), strconv.Itoa(c.PeerPort)), strings.Join(peers, ", "))
}
