package publicrpc

import (
	"reflect"
	"time"

	"github.com/patchbay-router/patchbay/actors/service"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const loginMethod = "rpc.login"

// builtin is a method that the face serves itself. It is not a procedure of the realm,
// so it needs no grant, and it answers even when every slot for a task is taken.
type builtin struct {
	scope   jsonrpc.Scope
	summary string
	fields  []service.Field
	serve   func(x *exchange, params wamp.Raw) (wamp.Value, *jsonrpc.Error)
}

func builtins() map[string]*builtin {
	texts := func(names ...string) (fields []service.Field) {
		for _, name := range names {
			fields = append(fields, service.Field{Name: name, Type: reflect.TypeFor[string]()})
		}
		return fields
	}
	return map[string]*builtin{
		"rpc.api":      {jsonrpc.Guest, "List the methods that the caller may call", texts("pattern"), (*exchange).api},
		"rpc.discover": {jsonrpc.Guest, "Describe the methods that the caller may call, in OpenRPC", nil, (*exchange).discover},
		loginMethod:    {jsonrpc.Guest, "Start a stored session for a user of the realm", texts("username", "password"), (*exchange).logIn},
		"rpc.logout":   {jsonrpc.Guest, "End the stored session", nil, (*exchange).logOut},
		"rpc.status":   {jsonrpc.System, "Report the settings and the load", nil, (*exchange).status},
		"rpc.tasks":    {jsonrpc.System, "List the running calls", nil, (*exchange).tasks},
	}
}

func (x *exchange) status(wamp.Raw) (wamp.Value, *jsonrpc.Error) {
	s := x.settings
	running, full := x.Tasks.List()
	return wamp.Dict{
		"app": s.App, "app_id": x.instance, "env": s.Env, "debug": s.Debug, "enable_permissions": s.EnablePermissions,
		"rpc_tasks": len(running), "queue_full": full, "max_tasks": s.MaxParallelTasks,
		"server_time": time.Now().UTC().Format(time.RFC3339),
		"max_timeout": seconds(s.MaxRequestTime), "default_timeout": seconds(s.DefaultRequestTime),
	}, nil
}

func (x *exchange) tasks(wamp.Raw) (wamp.Value, *jsonrpc.Error) {
	running, _ := x.Tasks.List()
	list, now := wamp.List{}, time.Now()
	for _, task := range running {
		list = append(list, wamp.Dict{
			"name": task.Name, "system": task.System, "cid": task.CorrelationID,
			"time_elapsed": seconds(now.Sub(task.Started)), "time_left": seconds(task.Deadline.Sub(now)),
		})
	}
	return list, nil
}

// seconds is a whole number where it can be.
func seconds(d time.Duration) wamp.Value {
	if d = max(d, 0).Truncate(time.Millisecond); d%time.Second == 0 {
		return int64(d / time.Second)
	}
	return float64(d.Milliseconds()) / 1000
}
