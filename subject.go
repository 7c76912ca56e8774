package patchbay

import (
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/subjectrpc"
	"github.com/patchbay-router/patchbay/transports/web"
)

// mountSubjectRPC serves /rpc/ on the public listeners, and opens the internal API's own.
func (r *Router) mountSubjectRPC() error {
	if r.rpc == nil {
		return nil
	}
	settings := r.config.JSONRPC
	face := subjectrpc.New(subjectrpc.Options{
		Settings: settings, MaxDepth: r.config.Limits.MaxDepth, Version: Version(), Log: r.log,
		Gate: r.rpc.Gate, Blacklist: r.rpc.Blacklist, Tasks: r.rpc.Tasks, Journal: r.rpc.Journal,
		Security: r.security, Services: r.services,
		Precheck: func(procedure string, payload wamp.Payload) *wamp.Error {
			return r.gateway.Precheck(settings.Realm, procedure, payload)
		},
	})
	face.MountExternal(&r.public)
	internal := &web.Mux{}
	face.MountInternal(internal)
	return r.listenHTTP(settings.Internal.HTTPListener, internal)
}
