package publicrpc

import (
	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/service"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// precheck reads a body and checks every entry, running none. It returns the address for
// an error that concerns the whole exchange, and that error if it has found one.
func (x *exchange) precheck(body []byte, number int) (jsonrpc.Address, *jsonrpc.Error) {
	// Even an unreadable request is told whether its session is still there.
	x.identify(x.sessionID)
	if address, failure := x.parse(body, number); failure != nil {
		return address, failure
	}
	for i := range x.entries {
		e := &x.entries[i]
		failure := x.resolve(e)
		if failure == nil {
			failure = x.checkParams(e, x.template && i > 0)
		}
		if failure != nil {
			x.record(e, wamp.Raw{}, failure)
			return x.addressOf(e.Address), failure
		}
	}
	return x.addressOf(x.entries[0].Address), nil
}

// addressOf drops the id of a batch's entry, since one error answers for them all.
func (x *exchange) addressOf(of jsonrpc.Address) jsonrpc.Address {
	if x.batch {
		return jsonrpc.Address{Standard: of.Standard}
	}
	return of
}

func (x *exchange) parse(body []byte, number int) (jsonrpc.Address, *jsonrpc.Error) {
	envelope, err := jsonrpc.Parse(body, x.limits.MaxDepth, nil)
	if err != nil {
		return jsonrpc.Unreadable(), jsonrpc.NewError(jsonrpc.CodeParse, "Parse error: "+err.Error())
	}
	var failure *jsonrpc.Error
	if x.size, x.batch = len(body), envelope.Whole.Kind() == wamp.KindList; !x.batch {
		x.entries = x.room[:]
		x.room[0].Request, failure = envelope.Public(number)
		return x.room[0].Address, failure
	}
	envelopes, err := jsonrpc.Batch(envelope.Whole, x.limits.MaxBatch)
	if err != nil {
		return jsonrpc.Unreadable(), jsonrpc.NewError(jsonrpc.CodeInvalidRequest, "Invalid request: "+err.Error())
	}
	x.entries = make([]entry, len(envelopes))
	for i := range envelopes {
		if x.entries[i].Request, failure = envelopes[i].Public(i); failure != nil {
			return x.addressOf(x.entries[i].Address), failure
		}
	}
	return jsonrpc.Address{}, nil
}

// resolve finds an entry's method. One that the caller may not call is one that does not exist.
func (x *exchange) resolve(e *entry) *jsonrpc.Error {
	if x.caller == nil && e.Method != loginMethod {
		return x.refusal
	}
	var known bool
	if e.builtin, e.route, known = x.find(x.Gate.Realm(), e.Method); !known {
		return jsonrpc.MethodNotFound(e.Method)
	}
	return nil
}

func (x *exchange) find(in *realm.Realm, method string) (b *builtin, route *service.Route, known bool) {
	if in == nil || len(method) > wamp.MaxURILength || x.Blacklist.Hides(in, method) {
		return nil, nil, false
	}
	if b = x.builtins[method]; b != nil {
		if b.scope == jsonrpc.Guest || !x.settings.EnablePermissions {
			return b, nil, true
		}
		rights := x.rights()
		return b, nil, rights.Permit("rpc", method, b.scope)
	}
	if route = x.options.Services.Lookup(x.settings.Realm, method); route != nil {
		return nil, route, x.caller.MayCall(method) && route.Permits(&x.caller.Login.Identity)
	}
	if !wamp.ValidURI(method, wamp.MatchExact, false) || !x.caller.MayCall(method) {
		return nil, nil, false
	}
	if realm.Reserved(method) {
		_, refusal := in.Serving(&wamp.Call{Procedure: method})
		return nil, nil, refusal == nil
	}
	return nil, nil, in.Registration(method) != nil
}

func (x *exchange) rights() jsonrpc.Rights {
	who := &x.caller.Login.Identity
	return jsonrpc.RightsOf(who.Roles, who.Permissions)
}

// checkParams leaves the values unchecked if they have yet to be expanded.
func (x *exchange) checkParams(e *entry, unexpanded bool) (failure *jsonrpc.Error) {
	isArray := e.Params.Kind() == wamp.KindList
	switch {
	case e.builtin != nil && isArray && !e.Params.Empty(), e.route != nil && isArray && !e.route.TakesArray():
		return jsonrpc.InvalidParams("The method takes its params by name, in an object")
	case e.builtin != nil:
		failure = service.CheckNames(e.builtin.fields, e.Params)
	case e.route != nil && !unexpanded:
		e.params, failure = e.route.Prepare(jsonrpc.ParamsPayload(e.Params))
	case e.route != nil:
		if fields, named := e.route.Fields(); named {
			failure = service.CheckNames(fields, e.Params)
		}
	// A lone call hears of the same refusal by being made.
	case !unexpanded && (x.batch || e.Kind != jsonrpc.Call):
		failure = x.mapped(x.options.Precheck(x.settings.Realm, e.Method, jsonrpc.ParamsPayload(e.Params)), e.Method)
	}
	if failure != nil {
		return failure.WithoutData(service.ViolationsKey)
	}
	return nil
}
