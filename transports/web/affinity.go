package web

import (
	"strings"

	"github.com/google/uuid"
	"github.com/valyala/fasthttp"
)

// Affinity lets a request land on any node of a cluster, though its session lives on
// one. The zero value suits a single node.
type Affinity struct {
	// Prefix starts the ids of this node's sessions. It must be safe in a URL path.
	Prefix string
	// Forward, if set, is asked to serve a request whose session id has another prefix,
	// which is the client's text. It returns false, with the response untouched, if no
	// node has that prefix.
	Forward func(ctx *fasthttp.RequestCtx, prefix string) (served bool)
}

// NewID returns an id that names this node and cannot be guessed.
func (a Affinity) NewID() string {
	if a.Prefix == "" {
		return uuid.NewString()
	}
	return a.Prefix + "." + uuid.NewString()
}

// Forwarded reports whether the id is another node's and Forward has served the request.
func (a Affinity) Forwarded(ctx *fasthttp.RequestCtx, id string) bool {
	end := strings.LastIndexByte(id, '.')
	return a.Forward != nil && end > 0 && id[:end] != a.Prefix && a.Forward(ctx, id[:end])
}
