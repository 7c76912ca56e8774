// Package publicrpc serves a realm at /public/rpc, over HTTP and WebSocket and inside
// the process: JSON-RPC 2.0, and a compact form of it.
package publicrpc

import (
	"sync"

	"github.com/patchbay-router/patchbay/actors/security"
	"github.com/patchbay-router/patchbay/actors/service"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/caller"
	"github.com/patchbay-router/patchbay/transports/websocket"
)

// Path is where the face is served.
const Path = "/public/rpc"

// Options are the parts of the router that the face uses.
type Options struct {
	Settings config.JSONRPC
	Version  string
	Hub      *session.Hub
	Security *security.Service
	Services *service.Host
	Sessions *service.Sessions
	Upgrader *websocket.Upgrader
	// Precheck says why a procedure that is no route would refuse a payload, if it can tell.
	Precheck func(realm, procedure string, payload wamp.Payload) *wamp.Error
}

// Face is the public dialect on one realm.
type Face struct {
	// The other dialect shares these.
	Gate      *caller.Gate
	Blacklist *caller.Blacklist
	Tasks     *caller.Tasks
	Journal   *caller.Journal

	options    Options
	settings   *config.JSONRPC
	limits     config.Limits
	builtins   map[string]*builtin
	cookieName string
	// instance tells this run of the router from others, in rpc.status.
	instance string

	mu          sync.Mutex
	connections map[*connection]struct{}
}

// New returns the face for jsonrpc.realm.
func New(options Options) *Face {
	settings, log := options.Settings, options.Hub.Log
	f := &Face{
		Gate:  caller.New(options.Hub, options.Security, settings.Realm, "jsonrpc", settings.JWT),
		Tasks: caller.NewTasks(settings, log), Journal: caller.NewJournal(settings, log),
		options: options, settings: &settings, limits: options.Hub.Limits, builtins: builtins(),
		cookieName: settings.Env + "-" + settings.App + "-sid", instance: jsonrpc.CorrelationID(""),
		connections: map[*connection]struct{}{},
	}
	scopeOfRoute := options.Services.ScopeOf(settings.Realm)
	f.Blacklist = caller.NewBlacklist(settings.BlacklistRoutes, settings.BlacklistScope, func(method string) (jsonrpc.Scope, bool) {
		if b := f.builtins[method]; b != nil {
			return b.scope, true
		}
		return scopeOfRoute(method)
	})
	return f
}

// Close cancels the requests that are still running, and ends the WebSocket connections.
func (f *Face) Close() {
	f.Tasks.Close()
	f.closeConnections()
	f.Gate.Close()
}
