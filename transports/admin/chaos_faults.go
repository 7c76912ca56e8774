package admin

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/gateway"
	"github.com/patchbay-router/patchbay/internal/adminapi"
)

type faultTarget struct {
	service  string
	requests gateway.Requests
}

type timedFault struct {
	adminapi.Fault
	until time.Time
}

func checkFault(f adminapi.Fault) error {
	kinds := []gateway.Requests{gateway.UpstreamRequests, gateway.TokenRequests, gateway.SecretRequests}
	switch {
	case !slices.Contains(kinds, gateway.Requests(f.Requests)):
		return invalid("requests must be upstream, token or secret")
	case f.Delay < 0 || time.Duration(f.Delay) > longestFault:
		return invalid("delay must be from 0 to %v", longestFault)
	case f.Status != 0 && (f.Status < 200 || f.Status > 599):
		return invalid("status must be from 200 to 599")
	case f.Status != 0 && f.Fail:
		return invalid("give either fail or a status")
	case f.Status == 0 && !f.Fail && f.Delay == 0:
		return invalid("give a delay, fail or a status")
	case f.Ratio < 0 || f.Ratio > 1:
		return invalid("ratio must be from 0 to 1")
	}
	return checkDuration(f.Duration)
}

func (c *chaos) fault(ctx *fasthttp.RequestCtx, request adminapi.Fault) error {
	request.Requests = cmp.Or(request.Requests, string(gateway.UpstreamRequests))
	if err := checkFault(request); err != nil {
		return err
	}
	if !slices.ContainsFunc(c.gateway.Services(), func(s gateway.ServiceStatus) bool { return s.Name == request.Service }) {
		return refusal(fasthttp.StatusNotFound, "there is no gateway service %.200q", request.Service)
	}
	c.hub.Log.Warn("chaos: fault", "service", request.Service, "requests", request.Requests, "duration", time.Duration(request.Duration))
	c.mu.Lock()
	defer c.mu.Unlock()
	now, faults := time.Now(), maps.Clone(c.faults)
	maps.DeleteFunc(faults, func(_ faultTarget, f timedFault) bool { return now.After(f.until) })
	faults[faultTarget{request.Service, gateway.Requests(request.Requests)}] = timedFault{request, now.Add(time.Duration(request.Duration))}
	c.faults = faults
	c.gateway.SetFaultHook(func(service string, kind gateway.Requests) gateway.Fault {
		f, found := faults[faultTarget{service, kind}]
		left := time.Until(f.until)
		if !found || left <= 0 || f.Ratio > 0 && rand.Float64() >= f.Ratio {
			return gateway.Fault{}
		}
		return gateway.Fault{Delay: time.Duration(f.Delay), Fail: f.Fail, Status: f.Status}
	})
	return reply(ctx, request)
}

func (c *chaos) clear(ctx *fasthttp.RequestCtx) error {
	c.mu.Lock()
	c.faults = map[faultTarget]timedFault{}
	c.gateway.SetFaultHook(nil)
	c.mu.Unlock()
	return c.list(ctx)
}
