package web

import (
	"runtime"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/tree"
)

// Left to itself Go takes each request from its read to its write before the next begins,
// through more code than a core's caches and branch predictors hold. So requests that
// arrive together take each stage in turn, which bench's jsonrpc shows to save a quarter
// of their cost. A request that is alone never waits.

// cohortGap is how closely a request must follow another connection's to count as its company.
const cohortGap = 100 * time.Microsecond

func (c *served) arrived() {
	own, now := c.arrivedAt, tree.Clock()
	latest := time.Duration(c.server.latestArrival.Swap(int64(now)))
	c.arrivedAt, c.cohort = now, latest != own && now-latest < cohortGap
}

// Cohort says whether a request has company. The zero Cohort has none.
type Cohort bool

// CohortOf returns a request's cohort.
func CohortOf(ctx *fasthttp.RequestCtx) Cohort { return servedBy(ctx).cohort }

// NextStage lets the others catch up.
func (c Cohort) NextStage() {
	if c {
		runtime.Gosched()
	}
}
