package realm

import "slices"

// A node numbers each spell in which it wants a subscription's events, and an event
// names the spells that its publisher's node knew of. It is delivered to those alone:
// a later subscription would get what was sent for others, and miss what was not.

// Ask is one node's spell of wanting one subscription's events.
type Ask struct {
	Node   *Node
	Number uint64
}

// demand is the other nodes' wish for some events. It is shared, and never changed.
type demand struct {
	asks []Ask
	// nodes are those of the asks, once each.
	nodes []*Node
}

// demandOf returns nil if there is no ask.
func demandOf(asks []Ask) *demand {
	if len(asks) == 0 {
		return nil
	}
	d := &demand{asks: asks}
	for _, ask := range asks {
		if !slices.Contains(d.nodes, ask.Node) {
			d.nodes = append(d.nodes, ask.Node)
		}
	}
	return d
}

func (d *demand) plus(more *demand) *demand {
	switch {
	case more == nil:
		return d
	case d == nil:
		return more
	}
	return demandOf(slices.Concat(d.asks, more.asks))
}

func (d *demand) without(node *Node) *demand {
	if d == nil {
		return nil
	}
	return demandOf(slices.DeleteFunc(slices.Clone(d.asks), func(ask Ask) bool { return ask.Node == node }))
}

// renumber ends a route's spell, or begins its first.
func (r *Realm) renumber(route *Route) { route.ask.Store(r.registry.lastAsk.Add(1)) }

func (r *Route) wanted() Note { return &Wanted{r.place(), r.ask.Load()} }
