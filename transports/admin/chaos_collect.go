package admin

import (
	"runtime"

	"github.com/valyala/fasthttp"
)

// collectGarbage lets a leak check read the live heap from the metrics.
func collectGarbage(ctx *fasthttp.RequestCtx) error {
	runtime.GC()
	runtime.GC() // what a sync.Pool holds survives one collection
	ctx.SetStatusCode(fasthttp.StatusNoContent)
	return nil
}
