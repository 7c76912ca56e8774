package queued

import (
	"slices"
	"sync"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/transports/web"
)

// Gate slows a sender by leaving its requests unanswered, as a socket's sender
// is slowed by not being read.
type Gate struct {
	mu             sync.Mutex
	isShut, broken bool
	waiting        []*web.Parking
}

// Shut holds back requests from now on.
func (g *Gate) Shut() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.isShut = !g.broken
}

// Open lets requests pass. Once it is open for good, Shut does nothing.
func (g *Gate) Open(forGood bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.isShut, g.broken = false, g.broken || forGood
	for _, parking := range g.waiting {
		parking.Wake()
	}
}

// Pass waits until the gate is open, and reports false if the client leaves first.
func (g *Gate) Pass(ctx *fasthttp.RequestCtx) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.isShut {
		return true
	}
	parking := web.Park(ctx)
	g.waiting = append(g.waiting, parking)
	outcome := web.Woken
	for g.isShut && outcome != web.Left {
		g.mu.Unlock()
		outcome = parking.Wait(config.Infinity)
		g.mu.Lock()
	}
	g.waiting = slices.DeleteFunc(g.waiting, func(p *web.Parking) bool { return p == parking })
	return outcome != web.Left
}
