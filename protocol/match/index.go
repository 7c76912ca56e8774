// Package match finds the exact, prefix and wildcard patterns that a URI falls
// under, at a cost that follows the URI's length and not the number of patterns.
package match

import (
	"iter"
	"strings"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Index maps patterns to values. One goroutine at a time may change it while any
// number read it, and neither waits for the other. The zero Index is empty.
type Index[T any] struct {
	roots [3]node[T] // by wamp.Match
}

// Get returns the value stored under exactly this pattern, or nil.
func (x *Index[T]) Get(pattern string, policy wamp.Match) *T { return x.roots[policy].get(pattern) }

// Put stores value under pattern.
func (x *Index[T]) Put(pattern string, policy wamp.Match, value *T) {
	x.roots[policy].put(pattern, value)
}

// Delete removes pattern.
func (x *Index[T]) Delete(pattern string, policy wamp.Match) { x.roots[policy].delete(pattern) }

// Under ranges over the values of one policy whose patterns start with prefix.
func (x *Index[T]) Under(prefix string, policy wamp.Match) iter.Seq[*T] {
	return func(yield func(*T) bool) { x.roots[policy].walk(prefix, yield) }
}

// Each visits the value of every pattern that matches uri, until visit returns
// false: the exact one, prefixes from the shortest, then wildcards from the best.
// It allocates nothing.
func (x *Index[T]) Each(uri string, visit func(*T) bool) {
	if value := x.Get(uri, wamp.MatchExact); value != nil && !visit(value) {
		return
	}
	if x.prefixes(uri, visit) {
		x.wildcards(uri, visit)
	}
}

// Best returns the value of the pattern that takes precedence for uri, or nil:
// the exact one, else the longest prefix, else the best wildcard.
func (x *Index[T]) Best(uri string) *T {
	best := x.Get(uri, wamp.MatchExact)
	if best == nil {
		x.prefixes(uri, func(value *T) bool { best = value; return true })
	}
	if best == nil {
		x.wildcards(uri, func(value *T) bool { best = value; return false })
	}
	return best
}

func (x *Index[T]) prefixes(uri string, visit func(*T) bool) bool {
	for n := &x.roots[wamp.MatchPrefix]; ; {
		if value := n.value.Load(); value != nil && !visit(value) {
			return false
		}
		if uri == "" {
			return true
		}
		e := n.follow(uri[0])
		if e == nil || !strings.HasPrefix(uri, e.label) {
			return true
		}
		n, uri = e.to, uri[len(e.label):]
	}
}

func (x *Index[T]) wildcards(uri string, visit func(*T) bool) {
	if root := &x.roots[wamp.MatchWildcard]; root.edges.Load() != nil || root.value.Load() != nil {
		cursor[T]{node: root}.wildcards(uri, visit)
	}
}
