package match

import (
	"slices"
	"strings"
	"sync/atomic"
)

// node belongs to a radix tree that readers walk without locks. An edge list is
// never changed, only replaced, and each change to the tree is a single store:
// a reader, or a writer that crashes, sees the tree before it or after it.
type node[T any] struct {
	value atomic.Pointer[T]
	edges atomic.Pointer[edges[T]]
}

type edges[T any] struct {
	// initials holds the first byte of each edge's label.
	initials string
	list     []edge[T]
}

type edge[T any] struct {
	label string
	to    *node[T]
}

// follow returns the edge whose label starts with initial, or nil.
func (n *node[T]) follow(initial byte) *edge[T] {
	if e := n.edges.Load(); e != nil {
		if i := strings.IndexByte(e.initials, initial); i >= 0 {
			return &e.list[i]
		}
	}
	return nil
}

func (n *node[T]) children() []edge[T] {
	if e := n.edges.Load(); e != nil {
		return e.list
	}
	return nil
}

// replace swaps the edge that starts with initial, if any, for the given ones.
func (n *node[T]) replace(initial byte, with ...edge[T]) {
	list := slices.DeleteFunc(slices.Clone(n.children()), func(e edge[T]) bool { return e.label[0] == initial })
	list = slices.Concat(list, with)
	if len(list) == 0 {
		n.edges.Store(nil)
		return
	}
	initials := make([]byte, len(list))
	for i, e := range list {
		initials[i] = e.label[0]
	}
	n.edges.Store(&edges[T]{string(initials), list})
}

func (n *node[T]) get(key string) *T {
	for key != "" {
		e := n.follow(key[0])
		if e == nil || !strings.HasPrefix(key, e.label) {
			return nil
		}
		n, key = e.to, key[len(e.label):]
	}
	return n.value.Load()
}

func (n *node[T]) put(key string, value *T) {
	for key != "" {
		e := n.follow(key[0])
		if e == nil {
			leaf := &node[T]{}
			leaf.value.Store(value)
			n.replace(key[0], edge[T]{key, leaf})
			return
		}
		shared := 0
		for shared < min(len(key), len(e.label)) && key[shared] == e.label[shared] {
			shared++
		}
		next := e.to
		if shared < len(e.label) {
			next = &node[T]{}
			next.replace(e.label[shared], edge[T]{e.label[shared:], e.to})
			n.replace(key[0], edge[T]{e.label[:shared], next})
		}
		n, key = next, key[shared:]
	}
	n.value.Store(value)
}

func (n *node[T]) delete(key string) {
	if key == "" {
		n.value.Store(nil)
		return
	}
	e := n.follow(key[0])
	if e == nil || !strings.HasPrefix(key, e.label) {
		return
	}
	if e.to.delete(key[len(e.label):]); e.to.value.Load() != nil {
		return
	}
	switch below := e.to.children(); len(below) {
	case 0:
		n.replace(key[0])
	case 1:
		n.replace(key[0], edge[T]{e.label + below[0].label, below[0].to})
	}
}

// walk visits every value whose key starts with prefix.
func (n *node[T]) walk(prefix string, visit func(*T) bool) bool {
	if prefix != "" {
		e := n.follow(prefix[0])
		if e == nil || !strings.HasPrefix(prefix, e.label) && !strings.HasPrefix(e.label, prefix) {
			return true
		}
		return e.to.walk(prefix[min(len(prefix), len(e.label)):], visit)
	}
	if value := n.value.Load(); value != nil && !visit(value) {
		return false
	}
	for _, e := range n.children() {
		if !e.to.walk("", visit) {
			return false
		}
	}
	return true
}

// cursor is a place in the tree, possibly part of the way along an edge.
type cursor[T any] struct {
	// ahead is what remains of the label that leads to node.
	ahead string
	node  *node[T]
}

func (c cursor[T]) advance(text string) (cursor[T], bool) {
	for text != "" {
		if c.ahead == "" {
			e := c.node.follow(text[0])
			if e == nil {
				return c, false
			}
			c = cursor[T]{e.label, e.to}
		}
		n := min(len(text), len(c.ahead))
		if text[:n] != c.ahead[:n] {
			return c, false
		}
		text, c.ahead = text[n:], c.ahead[n:]
	}
	return c, true
}

// wildcards visits the patterns that match the remaining components of a URI.
// Trying the literal component before the empty one gives the specification's
// order of precedence.
func (c cursor[T]) wildcards(uri string, visit func(*T) bool) bool {
	dot := strings.IndexByte(uri, '.')
	literal, wild := uri, ""
	if dot >= 0 {
		literal, wild = uri[:dot+1], "."
	}
	for _, step := range [...]string{literal, wild} {
		if next, ok := c.advance(step); ok && dot >= 0 {
			if !next.wildcards(uri[dot+1:], visit) {
				return false
			}
		} else if ok && next.ahead == "" {
			if value := next.node.value.Load(); value != nil && !visit(value) {
				return false
			}
		}
		if literal == wild {
			break
		}
	}
	return true
}
