package web

import (
	"slices"
	"strings"

	"github.com/valyala/fasthttp"
)

// Mux maps paths, as the client wrote them, to handlers. Routes are added before the
// first request. The zero Mux has none.
type Mux struct {
	exact map[string]fasthttp.RequestHandler
	// trees run from the longest prefix.
	trees []subtree
}

type subtree struct {
	prefix  string
	handler fasthttp.RequestHandler
}

// Handle serves exactly one path.
func (m *Mux) Handle(path string, handler fasthttp.RequestHandler) {
	if m.exact == nil {
		m.exact = map[string]fasthttp.RequestHandler{}
	}
	m.exact[path] = handler
}

// HandleTree serves every path that starts with prefix and has no closer route.
func (m *Mux) HandleTree(prefix string, handler fasthttp.RequestHandler) {
	m.trees = append(m.trees, subtree{prefix, handler})
	slices.SortStableFunc(m.trees, func(a, b subtree) int { return len(b.prefix) - len(a.prefix) })
}

func (m *Mux) find(path []byte) fasthttp.RequestHandler {
	if handler := m.exact[string(path)]; handler != nil {
		return handler
	}
	for _, tree := range m.trees {
		if strings.HasPrefix(string(path), tree.prefix) {
			return tree.handler
		}
	}
	return nil
}
