// Package subjectrpc serves the JSON-RPC dialect of ut-bus and Blong: the external API
// with its login routes, and the internal API.
package subjectrpc

import (
	"log/slog"
	"os"

	"github.com/patchbay-router/patchbay/actors/security"
	"github.com/patchbay-router/patchbay/actors/service"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/caller"
)

// Options are the parts of the router that the face uses. It owns none of them.
type Options struct {
	Settings config.JSONRPC
	MaxDepth int
	// Version is the router's, for the metadata.
	Version string
	Log     *slog.Logger

	// These are shared with the public dialect.
	Gate      *caller.Gate
	Blacklist *caller.Blacklist
	Tasks     *caller.Tasks
	Journal   *caller.Journal

	Security *security.Service
	Services *service.Host
	// Precheck says why a gateway procedure would refuse a payload.
	Precheck func(procedure string, payload wamp.Payload) *wamp.Error
}

// Face serves both APIs for one realm.
type Face struct {
	Options
	machine string
}

// New returns a face that is not yet mounted.
func New(options Options) *Face {
	machine, _ := os.Hostname() // without one, the metadata has no machineName
	return &Face{options, text([]byte(machine))}
}
